import pytest

from tests import golden

CORPUS = "A comment.\n\n=== one\nx\n\ny\n---\nold\n\n=== two\nz\n---\nkept\n"


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    monkeypatch.delenv(golden.UPDATE_VARIABLE, raising=False)
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)
    path = tmp_path / "corpus.txt"
    path.write_text(CORPUS)
    return path


def test_a_difference_fails_and_changes_nothing(corpus):
    first, _ = golden.cases(corpus)
    assert (first.name, first.program, first.expected) == ("one", "x\n\ny\n", "old")
    with pytest.raises(pytest.fail.Exception, match="old"):
        first.check("new")
    assert corpus.read_text() == CORPUS


def test_an_update_rewrites_only_that_expectation(corpus, monkeypatch):
    monkeypatch.setenv(golden.UPDATE_VARIABLE, "1")
    golden.cases(corpus)[0].check("new")
    assert corpus.read_text() == CORPUS.replace("old", "new")
