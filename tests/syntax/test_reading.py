import os

import pytest

from simdsl.syntax.errors import ModelError
from simdsl.syntax.limits import MAX_FILE_BYTES
from simdsl.syntax.parser import parse, parse_expression
from simdsl.syntax.reading import read_source, source_of
from simdsl.syntax.source import Source, Span

MODEL = '# coût en €\nparam durée = csv("données.csv", "x")\nestimate m = E(durée)\n'


def saved(folder, content):
    path = folder / "m.sim"
    path.write_bytes(content)
    return path


def expression(text):
    return parse_expression(source_of("m.sim", text))


@pytest.mark.parametrize("line_break", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [(encoding, "\ufeff") for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")]
    + [(encoding, "") for encoding in ("utf-8", "utf-16-le", "utf-16-be", "cp1252")],
)
def test_a_model_reads_the_same_however_it_was_saved(tmp_path, encoding, mark, line_break):
    path = saved(tmp_path, (mark + MODEL.replace("\n", line_break)).encode(encoding))
    assert read_source(path) == Source(str(path), MODEL)


@pytest.mark.parametrize(("comment", "encoding"), [("цена", "cp1251"), ("価格、表", "shift_jis")])
def test_a_comment_in_another_code_page_does_no_harm(tmp_path, comment, encoding):
    path = saved(tmp_path, f"# {comment}\nx = 1".encode(encoding))
    assert parse(read_source(path)) == parse(source_of("m.sim", "x = 1"))


def test_a_stray_byte_does_not_spoil_a_utf8_file(tmp_path):
    path = saved(tmp_path, "größe = 1 # ".encode() + "coût".encode("cp1252"))
    assert read_source(path).text == "größe = 1 # coût"


def test_a_byte_with_no_meaning_is_located(tmp_path):
    with pytest.raises(ModelError, match=r"m\.sim:1:5: this character could not be decoded"):
        parse(read_source(saved(tmp_path, b"x = \x81")))


def test_marks_left_by_joining_files_are_dropped():
    assert source_of("m.sim", "\ufeffa = 1 # one\u2028\ufeffb = 2\n\x1a").text == "a = 1 # one\nb = 2\n"


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("a\u2212b\u00d71e\u22123", "a-b*1e-3"),
        ("a\u00a0+\u202fb\u3000", "a + b"),
        ("a≤b≥c≠d", "a<=b>=c!=d"),
        ("f(“a.csv”, „b“)", 'f("a.csv", "b")'),
        ("a\u2019 + b\u2032", "a' + b'"),
        ("dure\u0301e", "dur\u00e9e"),
    ],
)
def test_pasted_characters(pasted, plain):
    assert expression(pasted) == expression(plain)


def test_text_in_quotes_is_kept_as_it_is():
    assert expression('"e\u0301\u00a0\u2212"').value == "e\u0301\u00a0\u2212"


def test_the_name_is_the_path_as_given(tmp_path, monkeypatch):
    saved(tmp_path, b"")
    monkeypatch.chdir(tmp_path)
    assert read_source("./m.sim") == Source("./m.sim", "")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda folder: folder / "absent.sim", "there is no file"),
        (lambda folder: "a\0b", "there is no file"),
        (lambda folder: folder, "is a folder"),
        (lambda folder: saved(folder, b"PK\x03\x04\x14\x00" + bytes(range(256))), "is not a text file"),
        (lambda folder: saved(folder, bytes(100)), "is not a text file"),
        (lambda folder: saved(folder, b"#" * (MAX_FILE_BYTES + 1)), "larger than 1 MB"),
        pytest.param(
            lambda folder: saved(folder, b"") / "inner.sim",
            "cannot be read: not a directory",
            marks=pytest.mark.skipif(os.name == "nt", reason="Windows reports a missing file"),
        ),
    ],
)
def test_a_file_that_cannot_be_read(tmp_path, make, cause):
    path = make(tmp_path)
    with pytest.raises(ModelError, match=f":1:1: .*{cause}"):
        read_source(path)
    with pytest.raises(ModelError, match=f"^main.sim:1:8: .*{cause}"):
        read_source(path, blame=Span(Source("main.sim", 'import "x"'), 7, 10))
