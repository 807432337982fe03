"""Shows a place in a source on a terminal: the line, and carets under the place."""

import unicodedata

from simdsl.syntax.source import Span

_INDENT = "    "
_MAX_CHARACTERS = 120
_LEAD = 60  # characters kept before the place when a line is clipped


def excerpt(span: Span) -> list[str]:
    """Two lines, or none if the place has no text."""
    line = span.source.text[span.start - span.column + 1 :].partition("\n")[0]
    if not line.strip():
        return []
    start = span.column - 1
    end = start + span.end - span.start
    left = max(0, min(start - _LEAD, len(line) - _MAX_CHARACTERS))
    right = left + _MAX_CHARACTERS
    before = ("..." if left else "") + printable(line[left:start])
    marked = printable(line[start : min(end, right)])
    after = printable(line[end:right]) + ("..." if right < len(line) else "")
    carets = " " * _width(before) + "^" * max(1, _width(marked))
    return [(_INDENT + before + marked + after).rstrip(), _INDENT + carets]


def printable(text: str) -> str:
    """Spells out the characters that a terminal would hide or obey."""
    return "".join(map(_shown, text))


def _shown(character: str) -> str:
    if character == "\t":
        return _INDENT
    if character.isprintable() or character == "\n":
        return character
    return " " if unicodedata.category(character) == "Zs" else f"<U+{ord(character):04X}>"


def _width(text: str) -> int:
    """In terminal columns: an accent takes none and an East Asian character two."""
    spacing = (character for character in text if unicodedata.category(character) not in ("Mn", "Me"))
    return sum(2 if unicodedata.east_asian_width(character) in ("W", "F") else 1 for character in spacing)
