from pathlib import Path

import pytest

from simdsl.syntax import diagnosis
from simdsl.syntax.errors import ModelError
from simdsl.syntax.parser import parse
from simdsl.syntax.reading import source_of
from simdsl.syntax.slip_table import SLIPS
from simdsl.syntax.source import Source, Span
from tests import golden

CASES = golden.cases(Path(__file__).with_name("wrong_programs.txt"))


def message(program):
    return golden.error_of(parse, source_of("m.sim", program))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_wrong_program(case):
    case.check(message(case.program))


def test_every_slip_has_a_wrong_program(monkeypatch):
    used = set()
    explained_by = diagnosis.Scene.explained_by

    def recording(scene, slip):
        if error := explained_by(scene, slip):
            used.add(slip)
        return error

    monkeypatch.setattr(diagnosis.Scene, "explained_by", recording)
    for case in CASES:
        message(case.program)
    assert [slip.pattern for slip in SLIPS if slip not in used] == []


def shown(text, marked):
    start = text.index(marked)
    return str(ModelError(Span(Source("m.sim", text), start, start + len(marked)), "cause", "Mend.")).split("\n")


@pytest.mark.parametrize(
    ("text", "line", "indent"),
    [
        ("a = 1\nb = bad\nc = 2", "b = bad", 4),
        ("\tb = bad", "    b = bad", 8),
        ("価格 = bad", "価格 = bad", 7),
        ("e\u0301 = bad", "e\u0301 = bad", 4),
        ("\x1b[2J bad", "<U+001B>[2J bad", 12),
        ("\u202e\udc80bad", "<U+202E><U+DC80>bad", 16),
    ],
)
def test_carets_stand_under_the_place(text, line, indent):
    assert shown(text, "bad")[1:] == ["    " + line, "    " + " " * indent + "^^^", "Mend."]


def test_a_long_line_is_clipped_around_the_place():
    header, line, carets, _ = shown("1, " * 5000 + "bad" + ", 1" * 5000, "bad")
    assert header == "m.sim:1:15001: cause"
    assert len(line) < 140
    assert line[carets.index("^") : len(carets)] == "bad"


def test_a_place_over_several_lines_shows_the_first():
    assert shown("x = f(1,\n  2)", "f(1,\n  2)")[1:3] == ["    x = f(1,", "        ^^^^"]


def test_an_invisible_character_is_named():
    assert message("x = 1\u200b").startswith("m.sim:1:6: an invisible character (U+200B zero width space)")
