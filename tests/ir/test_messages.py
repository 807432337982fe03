from pathlib import Path

import pytest

import simdsl
from tests import golden

CASES = golden.cases(Path(__file__).with_name("wrong_models.txt"))


def run(text):
    simdsl.loads(text).run(seed=1, using="crude", samples=256, threads=1)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_message(case):
    case.check(golden.error_of(run, case.program))
