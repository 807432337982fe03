"""Whatever is typed, the parser gives a tree or a located ModelError."""

import random
import re
from pathlib import Path

import pytest

from simdsl.syntax.errors import ModelError
from simdsl.syntax.parser import parse, parse_expression, parse_methods, parse_tolerance
from simdsl.syntax.reading import source_of
from simdsl.syntax.words import RESERVED
from tests import golden

HERE = Path(__file__).parent
PROGRAMS = HERE.joinpath("whole_language.sim").read_text(encoding="utf-8").split("\n\n") * 10
PROGRAMS += [case.program for case in golden.cases(HERE / "wrong_programs.txt")]
PIECES = [*"()[]{},;:=~'\"|%#.-+*/^<>!&\\\n\t\0§«²≤“\u0301\u200b\udc80", "..", "1e", "at", "rate"]
PIECES += [f" {word} " for word in sorted(RESERVED)]
INTERNALS = re.compile(r"\b(NEWLINE|NAME|NUMBER|KEYWORD|[LR](PAR|SQB|BRACE)|STRAY|Token|__ANON)|\$END|\{it\}")


def mutant(rng):
    pieces = re.findall(r"\w+|.", rng.choice(PROGRAMS), re.DOTALL)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(pieces) + 1)
        removed = rng.choice([0, 1, 1, 3, len(pieces)])
        pieces[start : start + removed] = rng.choice([[], [rng.choice(PIECES)], pieces[max(0, start - 3) : start]])
    return "".join(pieces)


def complaint(read, text):
    try:
        read(source_of("m.sim", text))
    except ModelError as error:
        return str(error)
    return None


def check(read, text):
    message = complaint(read, text)
    if message:
        assert re.match(r"m\.sim:\d+:\d+: \S", message), text
        assert not INTERNALS.search(message), text
        assert message.replace("\n", "").isprintable(), text
        assert not message.endswith("^"), f"no mend for {text!r}"
    return message is None


def test_mutated_models():
    rng = random.Random(1)
    accepted = [check(parse, mutant(rng)) for _ in range(1500)]
    assert any(accepted)
    assert not all(accepted)


@pytest.mark.parametrize("read", [parse_expression, parse_methods, parse_tolerance])
def test_mutated_options(read):
    rng = random.Random(2)
    for _ in range(300):
        check(read, mutant(rng).partition("=")[2])
