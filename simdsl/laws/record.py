"""What a primitive law can do. Formulas are written in the language, in the names of the law's parameters."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Law:
    name: str
    parameters: tuple[str, ...]  # the `args` of its `Draw` nodes, in order
    support: tuple[str, str]
    is_whole: bool = False
