"""Where statements end: the pass between the lexer and the parser."""

from collections.abc import Iterable, Iterator

from simdsl.syntax.limits import MAX_BRACKET_NESTING, too_nested
from simdsl.syntax.source import Source, Span
from simdsl.syntax.words import Word

CLOSERS = {"(": ")", "[": "]", "{": "}"}

GOES_ON = frozenset(
    {"+", "-", "*", "/", "^", "@", "<", "<=", ">", ">=", "==", "!=", "..", "=", "~", ",", "and", "or", "then", "else"}
)
ENDS_A_VALUE = frozenset({"NAME", "NUMBER", "TEXT", "TRUE", "FALSE", "PRIME", "RPAR", "RSQB"})


class Layout:
    """Passes words on to the parser, and remembers enough of those it took to explain an error in the next."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.statement: list[Word] = []
        self.open_brackets: list[Word] = []

    def arrange(self, words: Iterable[Word]) -> Iterator[Word]:
        line_break: Word | None = None
        for word in words:
            if word.type == "NEWLINE":
                if not line_break and self.statement and not self._goes_on():
                    line_break = word
                continue
            if line_break and not _continues_an_estimate(word):
                yield line_break
                self.statement = []
            line_break = None
            self._mark_timing(word)
            yield word
            self._take(word)
        end = len(self.source.text)
        yield line_break or Word("NEWLINE", "", Span(self.source, end, end))
        yield Word("$END", "", Span(self.source, end, end))

    @property
    def in_expression_brackets(self) -> bool:
        return bool(self.open_brackets) and self.open_brackets[-1].text != "{"

    def _goes_on(self) -> bool:
        return self.in_expression_brackets or self.statement[-1].text in GOES_ON

    def _mark_timing(self, word: Word) -> None:
        """No name can follow a value, so there `at` is the keyword."""
        if word.type != "NAME" or not self.statement or self.statement[0].text != "on":
            return
        previous = self.statement[-1].type
        if (word.text == "at" and previous in ENDS_A_VALUE) or (word.text in ("rate", "time") and previous == "AT"):
            word.type = word.text.upper()

    def _take(self, word: Word) -> None:
        """The parser has accepted `word`, so a closing bracket is known to match."""
        self.statement.append(word)
        if word.text in CLOSERS:
            self.open_brackets.append(word)
            if len(self.open_brackets) > MAX_BRACKET_NESTING:
                raise too_nested(word.span)
        elif word.text in (")", "]", "}"):
            self.open_brackets.pop()
        if word.text in ("{", ";"):
            self.statement = []


def _continues_an_estimate(word: Word) -> bool:
    return word.text in ("within", "using") and word.span.column > 1
