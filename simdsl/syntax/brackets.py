"""Finds the bracket that was left open. The parser notices only later, often lines later."""

import re
from collections.abc import Iterator

from simdsl.syntax.errors import ModelError
from simdsl.syntax.layout import CLOSERS, Layout
from simdsl.syntax.source import Source, Span
from simdsl.syntax.words import Word

_BRACKET_COMMENT_OR_TEXT = r'[][(){}]|#.*|["“„][^"“”\n]*["“”]?'


def unclosed_bracket(layout: Layout, refused: Word) -> ModelError | None:
    if layout.in_expression_brackets:
        opener = layout.open_brackets[-1].span
        closer = _closer(layout.source, refused.span.start)
        if closer and closer.text == CLOSERS[opener.text]:
            return None
        if closer and closer.text != "}":
            return ModelError(
                opener,
                f"this `{opener.text}` is not closed before the `{closer.text}` on line {closer.line}",
                f"Close it with `{CLOSERS[opener.text]}`.",
            )
        return _never_closed(opener)
    if layout.open_brackets and refused.type == "$END":
        return _never_closed(_outdented_block(layout.source) or layout.open_brackets[-1].span)
    return None


def unopened_bracket(layout: Layout, refused: Word) -> ModelError | None:
    is_closer = refused.text in CLOSERS.values()
    if is_closer and refused.text not in (CLOSERS[opener.text] for opener in layout.open_brackets):
        return ModelError(refused.span, f"this `{refused.text}` closes nothing", "Remove it, or add its opening one.")
    return None


def _never_closed(opener: Span) -> ModelError:
    return ModelError(opener, f"this `{opener.text}` is never closed", f"Add the missing `{CLOSERS[opener.text]}`.")


def _brackets(source: Source, start: int) -> Iterator[Span]:
    for match in re.compile(_BRACKET_COMMENT_OR_TEXT).finditer(source.text, start):
        if match[0] in "()[]{}":
            yield Span(source, *match.span())


def _closer(source: Source, start: int) -> Span | None:
    """The first closing bracket from `start` on that closes one opened before `start`."""
    depth = 0
    for bracket in _brackets(source, start):
        depth += 1 if bracket.text in CLOSERS else -1
        if depth < 0:
            return bracket
    return None


def _outdented_block(source: Source) -> Span | None:
    """An inner `{` that took the `}` which, by its indentation, was meant for an outer one."""
    open_blocks: list[tuple[Span, int]] = []
    line_start = 0
    for line in source.text.split("\n"):
        indent = len(line) - len(line.lstrip())
        for match in re.finditer(_BRACKET_COMMENT_OR_TEXT, line):
            if match[0] == "{":
                open_blocks.append((Span(source, line_start + match.start(), line_start + match.end()), indent))
            elif match[0] == "}" and open_blocks:
                opener, opener_indent = open_blocks.pop()
                if indent < opener_indent:
                    return opener
        line_start += len(line) + 1
    return None
