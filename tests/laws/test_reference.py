"""docs/laws.md keeps up with the laws."""

import re
from pathlib import Path

import pytest

import simdsl
from simdsl.ir.distributions import CONSTRUCTORS

PAGE = (Path(__file__).parents[2] / "docs" / "laws.md").read_text(encoding="utf-8")


def test_every_law_is_listed():
    assert [name for name in CONSTRUCTORS if f"`{name}(" not in PAGE] == []


@pytest.mark.parametrize("text", re.findall(r"```sim\n(.*?)```", PAGE, re.DOTALL))
def test_the_examples_run(text):
    (estimate,) = simdsl.loads(text).run(seed=1).to_dict()["estimates"]
    assert estimate["met"]
