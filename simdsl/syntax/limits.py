"""How large a model's text may be. The limits bound the time to parse it and the recursion of later stages."""

from simdsl.syntax.errors import ModelError
from simdsl.syntax.source import Span

MAX_FILE_BYTES = 1_000_000
MAX_BRACKET_NESTING = 100
MAX_EXPRESSION_DEPTH = 500


def too_large(span: Span, name: str) -> ModelError:
    return ModelError(
        span,
        f"`{name}` is larger than {MAX_FILE_BYTES / 1e6:g} MB, the limit for a model",
        'Keep data in a file of its own: `param y = csv("data.csv", "column")`.',
    )


def too_nested(span: Span) -> ModelError:
    return ModelError(
        span, f"brackets are nested more than {MAX_BRACKET_NESTING} deep", "Give the inner parts names of their own."
    )


def too_deep(span: Span) -> ModelError:
    return ModelError(
        span,
        f"this expression is more than {MAX_EXPRESSION_DEPTH} operations deep",
        "Give its parts names of their own, or write a long sum as `sum([a, b, c])`.",
    )
