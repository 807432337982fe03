"""The words and signs of a text, and the values of those that have one."""

import math
import re
import unicodedata
from dataclasses import dataclass

from simdsl.syntax import tree
from simdsl.syntax.errors import ModelError
from simdsl.syntax.source import Span

RESERVED = frozenset(
    {"param", "def", "law", "return", "import", "estimate", "within", "using", "observe", "factor", "assert"}
    | {"chain", "process", "state", "on", "when", "after", "reflect", "for", "in", "if", "then", "else"}
    | {"and", "or", "not", "over", "true", "false"}
)

_MINUS = "\N{MINUS SIGN}"
_PLAIN_SPELLINGS = {
    "**": "^",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    _MINUS: "-",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{PRIME}": "'",
}


@dataclass(slots=True)
class Word:
    """`type` is the terminal of the grammar; `text` is the plain spelling of what stands at `span`."""

    type: str
    text: str
    span: Span


def word_at(terminal: str, span: Span) -> Word:
    text = span.text
    if terminal == "NAME":
        return Word(terminal, unicodedata.normalize("NFC", text), span)
    return Word(terminal, _PLAIN_SPELLINGS.get(text, text), span)


def stray_offset(name: str) -> int | None:
    """Where the first character is that a name cannot hold. Unicode allows the middle dot, but it reads as `*`."""
    if name.isidentifier() and "·" not in name:
        return None
    if not name[0].isidentifier():
        return 0
    return next(offset for offset, letter in enumerate(name) if letter == "·" or not f"_{letter}".isidentifier())


def literal(word: Word) -> tree.Expression | None:
    """The expression that this word is by itself, if any."""
    match word.type:
        case "NAME":
            return tree.Name(word.text, span=word.span)
        case "NUMBER":
            return tree.Number(_number(word), span=word.span)
        case "TEXT":
            return tree.Text(word.text[1:-1], span=word.span)
        case "TRUE" | "FALSE":
            return tree.Truth(word.type == "TRUE", span=word.span)
    return None


def _number(word: Word) -> float:
    # Otherwise `[1,000]` and `[0,05]` would silently be two numbers each.
    if re.match("0[0-9]", word.text):
        raise ModelError(
            word.span,
            "a number cannot start with an extra 0",
            "A comma always separates two values: write one thousand as `1000` and five hundredths as `0.05`.",
        )
    value = float(word.text.replace(_MINUS, "-"))
    if math.isinf(value):
        raise ModelError(word.span, "this number is too large", "The largest is about 1.8e308; infinity is `inf`.")
    if value == 0 and re.match("[0.]*[1-9]", word.text):
        raise ModelError(word.span, "this number is too small to be told from 0", "The smallest is about 5e-324.")
    return value
