"""Valid models with a few words changed must give a located error or a kernel's source, and nothing else."""

import random
import re
from pathlib import Path

import pytest

import simdsl
from simdsl.backend.simulator import Simulator
from simdsl.ir.brownian import resolve_brownian
from simdsl.ir.limits import room_to_recurse
from simdsl.ir.nodes import Form
from simdsl.ir.walk import find
from tests import golden

_PROGRAMS = [case.program for case in golden.cases(Path(__file__).with_name("wrong_models.txt"))]
_WORD = re.compile(r"[A-Za-z_]\w*'?|\d+(?:\.\d+)?")
_KEYWORD = re.compile("param|def|law|return|estimate|within|using|assert|chain|state|for|in|if|then|else|and|or|over")
_STAND_INS = ["0", "-1", "0.5", "1e9", "inf", "(0 / 0)", "t", "[]", "[1, 2]", "[[1, 2], [3, 4]]", '"a"', "exp"]
_WRAPPERS = ["E({})", "[{}]", "{}(1)", "{}[1]", "sum({})", "len({})", "(1..{})", "first({} > 1)", "Normal({}, 1)"]


def mutated(text, chance):
    for _ in range(chance.randint(1, 2)):
        words = [word for word in _WORD.finditer(text) if not _KEYWORD.fullmatch(word[0])]
        word = chance.choice(words)
        new = chance.choice([chance.choice(words)[0], chance.choice(_STAND_INS), chance.choice(_WRAPPERS)])
        text = text[: word.start()] + new.format(word[0]) + text[word.end() :]
    return text


def is_accepted(text):
    try:
        estimands = simdsl.loads(text)._program().estimands
        forms = find(Form, [element.quantity for estimand in estimands for element in estimand.elements])
        with room_to_recurse():
            for form in forms[:2]:
                Simulator(resolve_brownian(form.children), form.span)
    except simdsl.ModelError as error:
        assert re.match(r"<model>:\d+:\d+: ", str(error))  # noqa: PT017
        return False
    return True


def test_mutated_models_give_no_traceback():
    chance, verdicts = random.Random(1), []
    for _ in range(800):
        text = mutated(chance.choice(_PROGRAMS), chance)
        try:
            verdicts.append(is_accepted(text))
        except Exception as error:
            pytest.fail(f"{error!r} from\n{text}")
    assert set(verdicts) == {True, False}
