"""Explains why the parser refused a word."""

from simdsl.syntax.errors import ModelError
from simdsl.syntax.layout import Layout
from simdsl.syntax.words import Word


def diagnose(start: str, layout: Layout, word: Word, expected: set[str]) -> ModelError:
    if layout.in_expression_brackets and word.span.line > layout.open_brackets[-1].span.line:
        opener = layout.open_brackets[-1]
        return ModelError(opener.span, f"this `{opener.text}` is never closed")
    return ModelError(word.span, f"`{word.text}` is not expected here")
