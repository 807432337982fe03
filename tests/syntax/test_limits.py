import pytest

from simdsl.syntax.errors import ModelError
from simdsl.syntax.limits import MAX_BRACKET_NESTING, MAX_EXPRESSION_DEPTH, MAX_FILE_BYTES
from simdsl.syntax.parser import parse
from simdsl.syntax.reading import source_of

DEEP = {
    "sum": lambda depth: "1" + "+1" * depth,
    "signs": lambda depth: "-" * depth + "x",
    "nots": lambda depth: "not " * depth + "x",
    "powers": lambda depth: "2^" * depth + "2",
    "choices": lambda depth: "if c then 1 else " * depth + "0",
    "calls": lambda depth: "f" + "()" * depth,
}


def value_of(text):
    return parse(source_of("m.sim", f"y = {text}")).statements[0].value


@pytest.mark.parametrize("shape", DEEP)
def test_depth(shape):
    text = DEEP[shape](MAX_EXPRESSION_DEPTH)
    assert value_of(text).span.text == text
    for depth in (MAX_EXPRESSION_DEPTH + 1, 50_000):
        with pytest.raises(ModelError, match="more than 500 operations deep"):
            value_of(DEEP[shape](depth))


@pytest.mark.parametrize(("opener", "closer"), [("(", ")"), ("[", "]"), ("f(k=", ")")])
def test_nesting(opener, closer):
    assert value_of(opener * MAX_BRACKET_NESTING + "x" + closer * MAX_BRACKET_NESTING)
    with pytest.raises(ModelError, match="nested more than 100 deep"):
        value_of(opener * (MAX_BRACKET_NESTING + 1) + "x" + closer * (MAX_BRACKET_NESTING + 1))


def test_nested_blocks():
    with pytest.raises(ModelError, match="nested more than 100 deep"):
        parse(source_of("m.sim", "chain {" * 5000))


def test_a_long_flat_list():
    assert [item.value for item in value_of(str(list(range(50_000)))).items] == list(range(50_000))


def test_size():
    assert parse(source_of("m.sim", "#" * MAX_FILE_BYTES)).statements == ()
    with pytest.raises(ModelError, match="larger than 1 MB"):
        source_of("m.sim", "#" * (MAX_FILE_BYTES + 1))
