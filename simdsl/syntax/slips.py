"""Matches the text around a refused word against a pattern for a known slip."""

import re
from dataclasses import dataclass

from simdsl.syntax.errors import ModelError
from simdsl.syntax.layout import Layout
from simdsl.syntax.source import Span
from simdsl.syntax.words import RESERVED, Word

# Patterns see only this much, so that they are quick on any line.
_FIRST_WORDS, _LAST_WORDS, _WORD_LENGTH, _REST_LENGTH = 4, 60, 40, 160

_KEYWORD = rf"\b(?:{'|'.join(sorted(RESERVED))})\b"
_SHORTHANDS = {
    "KEYWORD": _KEYWORD,
    "NAME": rf"(?!{_KEYWORD})\b[^\W\d]\w*\b",
    "§": "\n",
    "«": "(?P<it>",
    "»": ")",
}


@dataclass(frozen=True)
class Slip:
    """`pattern` is a regular expression over the words of the statement so far, each followed by one space, then `§`,
    then the rest of the line as it was typed. NAME and KEYWORD match any such word. The error points at the part
    between `«` and `»`, or else at the refused word; `cause` and `mend` may quote that part as `{it}`.
    """

    pattern: str
    cause: str
    mend: str
    inside: str | None = None  # only in this kind of bracket, or with "" only outside `(` and `[`
    expecting: str | None = None  # only where the parser would take this terminal


class Scene:
    """What the parser had read when it refused a word."""

    def __init__(self, layout: Layout, refused: Word, expected: set[str], *, whole_statement: bool) -> None:
        self._refused, self._expected = refused, expected
        self._inside = layout.open_brackets[-1].text if layout.in_expression_brackets else ""
        words = layout.statement
        if len(words) > _FIRST_WORDS + _LAST_WORDS:
            words = words[:_FIRST_WORDS] + words[-_LAST_WORDS:]
        self._text = "" if whole_statement else "= "
        self._word_at: dict[int, Word] = {}
        for word in words:
            shown = '""' if word.type == "TEXT" else word.text[:_WORD_LENGTH]
            self._word_at |= dict.fromkeys(range(len(self._text), len(self._text) + len(shown)), word)
            self._text += shown + " "
        self._rest_start = len(self._text) + 1
        rest = layout.source.text[refused.span.start : refused.span.start + _REST_LENGTH]
        self._text += "\n" + re.split("[\n#]", rest)[0].rstrip()

    def explained_by(self, slip: Slip) -> ModelError | None:
        if slip.inside not in (None, self._inside) or slip.expecting not in (None, *self._expected):
            return None
        pattern = re.sub("|".join(_SHORTHANDS), lambda shorthand: _SHORTHANDS[shorthand[0]], slip.pattern)
        match = re.search(pattern, self._text)
        if not match:
            return None
        span = self._span(*match.span("it")) if "«" in slip.pattern else self._refused.span
        quoted = span.text.partition("\n")[0][:_REST_LENGTH]
        return ModelError(span, slip.cause.replace("{it}", quoted), slip.mend.replace("{it}", quoted))

    def _span(self, start: int, end: int) -> Span:
        refused = self._refused.span
        shift = refused.start - self._rest_start
        first, last = self._word_at.get(start), self._word_at.get(end - 1)
        if (not first and start < self._rest_start) or (not last and end < self._rest_start):
            return refused
        return Span(
            refused.source, first.span.start if first else start + shift, last.span.end if last else end + shift
        )
