"""Golden corpora: one text file of named programs, each with the output expected of it.

    === a name for the case
    the program
    ---
    the expected output

Text before the first case is a comment. To add a case, write its name and program, run the tests with
SIMDSL_UPDATE_GOLDEN=1 (without `-n`), and read the diff before you commit it.

    @pytest.mark.parametrize("case", golden.cases(Path(__file__).with_name("errors.txt")), ids=str)
    def test_message(case):
        case.check(golden.error_of(compile_text, case.program))
"""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from simdsl.syntax.errors import ModelError

UPDATE_VARIABLE = "SIMDSL_UPDATE_GOLDEN"


@dataclass(frozen=True)
class Case:
    corpus: Path
    name: str
    program: str
    expected: str

    def __str__(self):
        return self.name

    def check(self, actual):
        actual = actual.strip("\n")
        if actual == self.expected:
            return
        if os.environ.get(UPDATE_VARIABLE) != "1":
            pytest.fail(
                f"{self.corpus.name}, case '{self.name}'\n--- expected\n{self.expected}\n--- got\n{actual}\n"
                f"--- if that is right, run again with {UPDATE_VARIABLE}=1",
                pytrace=False,
            )
        if "PYTEST_XDIST_WORKER" in os.environ:
            pytest.fail("workers would overwrite each other's updates: run without -n", pytrace=False)
        _rewrite(replace(self, expected=actual))


def cases(corpus):
    return _read(Path(corpus))[1]


def error_of(function, *arguments):
    """The text of the ModelError that the call must raise."""
    with pytest.raises(ModelError) as caught:
        function(*arguments)
    return str(caught.value)


def _read(corpus):
    comment, *sections = re.split(r"^=== ", corpus.read_text(encoding="utf-8"), flags=re.MULTILINE)
    found = {}
    for section in sections:
        name, _, body = section.partition("\n")
        program, _, expected = body.partition("\n---\n")
        if name in found:
            raise ValueError(f"{corpus} has two cases named '{name}'")
        found[name] = Case(corpus, name, program.rstrip("\n") + "\n", expected.strip("\n"))
    if not found:
        raise ValueError(f"{corpus} has no cases")
    return comment, list(found.values())


def _rewrite(changed):
    comment, old = _read(changed.corpus)
    new = [changed if case.name == changed.name else case for case in old]
    text = comment + "\n".join(f"=== {case.name}\n{case.program}---\n{case.expected}\n" for case in new)
    draft = changed.corpus.with_name(changed.corpus.name + ".new")
    draft.write_text(text, encoding="utf-8", newline="\n")
    draft.replace(changed.corpus)
