"""Explains why the parser refused a word: an open bracket, a known slip, or else the form that was expected."""

import re
import unicodedata
from itertools import pairwise

from simdsl.syntax.brackets import unclosed_bracket, unopened_bracket
from simdsl.syntax.errors import ModelError, did_you_mean
from simdsl.syntax.layout import ENDS_A_VALUE, GOES_ON, Layout
from simdsl.syntax.slip_table import SLIPS
from simdsl.syntax.slips import Scene
from simdsl.syntax.source import Span
from simdsl.syntax.words import Word

_FORMS = {
    "param": "param name = default",
    "def": "def name(x, y) = expression",
    "law": "law Name(a, b) { ... }",
    "return": "return expression",
    "import": 'import "file.sim"',
    "assert": "assert condition",
    "chain": "chain { ... }",
    "process": "process { ... }",
    "state": "state name = start",
    "reflect": "reflect X >= 0",
    "on": "on name when condition at rate r { ... }",
    "observe": "observe y[i] ~ Law(...) for i in 1..n",
    "factor": "factor log_weight",
    "estimate": "estimate name = E(X) within 1% using method",
}
_PLAIN_FORMS = "Write `name = expression` or `name ~ Law(...)`."
_LONE_FORMS = {
    "lone_expression": "Write one expression, such as `110` or `[1, 2]`.",
    "lone_methods": "Name methods with commas between them, such as `control(Z), antithetic`.",
}
_STARTS_A_STATEMENT = rf"(?:{'|'.join(_FORMS)}) +[\w{{\"]|\w+(?:\[[^]\n]*\])?'? *(?:~|=(?!=))|\}}|\Z"
_MEANT_AS = {"\N{EN DASH}": "-", "\N{EM DASH}": "-", "\N{HYPHEN}": "-", "\N{NON-BREAKING HYPHEN}": "-", "÷": "/"}
_MEANT_AS |= {"·": "*", "⋅": "*", "\N{ASTERISK OPERATOR}": "*", "\N{TILDE OPERATOR}": "~", "∞": "inf", "∈": "in"}
_MEANT_AS |= {"²": "^2", "³": "^3", "√": "sqrt(x)", "…": "..", "∑": "sum(...)", "⩽": "<=", "⩾": ">="}


def diagnose(start: str, layout: Layout, refused: Word, expected: set[str]) -> ModelError:
    if start == "lone_tolerance":
        whole = Span(layout.source, 0, len(layout.source.text))
        return ModelError(whole, "a tolerance is a number above 0, with or without `%`", "Write `0.001` or `0.1%`.")
    if refused.type != "STRAY":
        for explain in (unclosed_bracket, unopened_bracket, _loose_end):
            if error := explain(layout, refused):
                return error
    scene = Scene(layout, refused, expected, whole_statement=start == "module")
    for slip in SLIPS:
        if error := scene.explained_by(slip):
            return error
    if refused.type == "STRAY":
        return _stray_character(refused)
    if start != "lone_methods" and (error := _missing_link(layout, refused, expected)):
        return error
    return _unexpected(layout.statement, refused, expected, _LONE_FORMS.get(start) or _form(layout.statement))


def _loose_end(layout: Layout, refused: Word) -> ModelError | None:
    """A line that ends in an operator has swallowed the statement on the next."""
    if layout.in_expression_brackets:
        return None
    text = layout.source.text
    for earlier, later in reversed(list(pairwise([*layout.statement, refused]))):
        if "\n" not in text[earlier.span.end : later.span.start]:
            continue
        lists_states = earlier.text == "," and layout.statement[0].text == "state"
        if earlier.text in GOES_ON and not lists_states and re.match(_STARTS_A_STATEMENT, text[later.span.start :]):
            return ModelError(
                earlier.span, f"something is missing after `{earlier.text}`", "Complete the line, or end it earlier."
            )
        break
    return None


def _missing_link(layout: Layout, refused: Word, expected: set[str]) -> ModelError | None:
    """A whole value was read, and neither an operator nor the rest of its `if` came next."""
    if "TIMES" not in expected and not {"THEN", "ELSE"} & expected:
        return None
    previous = layout.statement[-1]
    if previous.type == "NUMBER" and refused.type == "NAME" and previous.span.end == refused.span.start:
        return ModelError(
            refused.span, "an operator is missing after the number", f"Write `{_brief(previous)} * {_brief(refused)}`."
        )
    if unfinished := _unfinished_choice(layout.statement):
        choice, missing = unfinished
        return ModelError(
            choice.span,
            f"this `if` has no `{missing}`",
            "Write `if condition then a else b`; a line goes on after `then` and `else`, not before them.",
        )
    if refused.type not in ("NAME", "NUMBER", "TEXT", "TRUE", "FALSE"):
        return None
    between = f"between `{_brief(previous)}` and `{_brief(refused)}`"
    if layout.in_expression_brackets:
        return ModelError(refused.span, f"a comma or an operator is missing {between}", "Add `,` or one such as `*`.")
    mend = did_you_mean(refused.text, ("within", "using", "when", "after", "and", "or"))
    return ModelError(refused.span, f"an operator is missing {between}", mend or "Add one, or start a new line.")


def _unfinished_choice(statement: list[Word]) -> tuple[Word, str] | None:
    """The last `if` of a choice in the innermost bracket, if it still lacks a word, and that word."""
    levels: list[list[tuple[Word, str]]] = [[]]
    follows_a_value = False
    for word in statement:
        if word.text in ("(", "["):
            levels.append([])
        elif word.text in (")", "]"):
            levels.pop()
        elif word.text == "if" and not follows_a_value:  # otherwise it filters a `for`
            levels[-1].append((word, "then"))
        elif word.text == "then":
            levels[-1][-1] = (levels[-1][-1][0], "else")
        elif word.text == "else":
            levels[-1].pop()
        follows_a_value = word.type in ENDS_A_VALUE
    return levels[-1][-1] if levels[-1] else None


def _stray_character(word: Word) -> ModelError:
    character = word.span.text
    if character == "\N{REPLACEMENT CHARACTER}":
        return ModelError(word.span, "this character could not be decoded", "Type it again and save the file as UTF-8.")
    shown = f"`{character}`" if character.isprintable() else "an invisible character"
    if not (character.isascii() and character.isprintable()):
        shown += " (" + f"U+{ord(character):04X} {unicodedata.name(character, '').lower()}".strip() + ")"
    plain = unicodedata.normalize("NFKC", character)
    meant = _MEANT_AS.get(character) or (plain if plain != character and plain.isascii() else "")
    mend = f"Write `{meant}`." if meant else "Remove it."
    if not meant and not character.isascii():
        mend += " If your editor shows something else here, save the file as UTF-8."
    return ModelError(word.span, f"{shown} has no meaning here", mend)


def _form(statement: list[Word]) -> str:
    if not statement:
        return _PLAIN_FORMS
    if statement[-1].text == "}":
        return "Start a new line after a block."
    first = statement[0].text
    if first in _FORMS:
        return f"The form is `{_FORMS[first]}`."
    return (len(statement) == 1 and did_you_mean(first, _FORMS)) or _PLAIN_FORMS


def _unexpected(statement: list[Word], refused: Word, expected: set[str], mend: str) -> ModelError:
    at_end = refused.type in ("NEWLINE", "$END")
    if not statement:
        cause = "there is nothing to read" if at_end else f"`{_brief(refused)}` cannot come first"
        return ModelError(refused.span, cause, mend)
    previous = statement[-1]
    place = Span(previous.span.source, previous.span.end, previous.span.end) if at_end else refused.span
    if "NUMBER" in expected:
        return ModelError(place, f"a value is missing after `{_brief(previous)}`", "Add a number, a name or a formula.")
    if "NAME" in expected:
        return ModelError(place, f"a name is missing after `{_brief(previous)}`", mend)
    if at_end:
        return ModelError(place, f"the line ends too early, after `{_brief(previous)}`", mend)
    return ModelError(place, f"`{_brief(refused)}` cannot follow `{_brief(previous)}` here", mend)


def _brief(word: Word) -> str:
    return word.text if len(word.text) <= 40 else word.text[:37] + "..."
