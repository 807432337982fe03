"""The syntax tree. Spans stay out of equality."""

from __future__ import annotations

from dataclasses import dataclass, field

from simdsl.syntax.source import NOWHERE, Span


@dataclass(frozen=True)
class Syntax:
    span: Span = field(default=NOWHERE, compare=False, repr=False, kw_only=True)


class Expression(Syntax):
    pass


class Statement(Syntax):
    pass


@dataclass(frozen=True)
class Number(Expression):
    value: float


@dataclass(frozen=True)
class Truth(Expression):
    value: bool


@dataclass(frozen=True)
class Text(Expression):
    value: str


@dataclass(frozen=True)
class Name(Expression):
    text: str


@dataclass(frozen=True)
class Unary(Expression):
    operator: str  # - + not
    operand: Expression


@dataclass(frozen=True)
class Binary(Expression):
    operator: str  # + - * / ^ @ and or
    left: Expression
    right: Expression


@dataclass(frozen=True)
class Comparison(Expression):
    """`a < b <= c` has three operands and two operators."""

    operands: tuple[Expression, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Conditional(Expression):
    condition: Expression
    then: Expression
    otherwise: Expression


@dataclass(frozen=True)
class ListOf(Expression):
    items: tuple[Expression, ...]


@dataclass(frozen=True)
class Range(Expression):
    low: Expression
    high: Expression


@dataclass(frozen=True)
class Binding(Syntax):
    """`name in domain`, where the domain is a range or an array."""

    name: Name
    domain: Expression


@dataclass(frozen=True)
class Comprehension(Expression):
    """In square brackets, or bare as the argument of a call."""

    element: Expression
    bindings: tuple[Binding, ...]
    condition: Expression | None = None


@dataclass(frozen=True)
class Over(Expression):
    """`path over a..b`, as the argument of a call."""

    path: Expression
    window: Range


@dataclass(frozen=True)
class Given(Expression):
    """`value | condition`, as the argument of a call or the index in `E[...]`."""

    value: Expression
    condition: Expression


@dataclass(frozen=True)
class Subscript(Expression):
    base: Expression
    indices: tuple[Expression, ...]


@dataclass(frozen=True)
class Primed(Expression):
    """`x'` or `q[k]'`, read in an expression."""

    state: Expression


@dataclass(frozen=True)
class Argument(Syntax):
    value: Expression
    name: Name | None = None


@dataclass(frozen=True)
class Call(Expression):
    callee: Expression
    arguments: tuple[Argument, ...]


@dataclass(frozen=True)
class Target(Syntax):
    """The left side of a declaration or update: `X`, `X[i in 1..n]`, `q[k]'`, `q[i in 1..c, k]'`."""

    name: Name
    indices: tuple[Binding | Expression, ...] = ()
    primed: bool = False


@dataclass(frozen=True)
class Assign(Statement):
    """`target = value`. In a process, `dX = ...` is one of these too."""

    target: Target
    value: Expression


@dataclass(frozen=True)
class Sample(Statement):
    target: Target
    law: Expression


@dataclass(frozen=True)
class Param(Statement):
    name: Name
    default: Expression | None


@dataclass(frozen=True)
class Def(Statement):
    name: Name
    parameters: tuple[Name, ...]
    body: Expression | None


@dataclass(frozen=True)
class Law(Statement):
    name: Name
    parameters: tuple[Name, ...]
    body: tuple[Statement, ...]


@dataclass(frozen=True)
class Return(Statement):
    value: Expression


@dataclass(frozen=True)
class Import(Statement):
    path: Text


@dataclass(frozen=True)
class Assert(Statement):
    condition: Expression


@dataclass(frozen=True)
class Chain(Statement):
    body: tuple[Statement, ...]


@dataclass(frozen=True)
class Process(Statement):
    body: tuple[Statement, ...]


@dataclass(frozen=True)
class State(Statement):
    declarations: tuple[Assign | Sample, ...]


@dataclass(frozen=True)
class Reflect(Statement):
    bound: Expression


@dataclass(frozen=True)
class Event(Statement):
    target: Target
    guard: Expression | None
    trigger: str | None  # rate, time or after
    timing: Expression | None
    body: tuple[Statement, ...]


@dataclass(frozen=True)
class Observe(Statement):
    """`observe subject [~ law] [for ...] [if ...]`."""

    subject: Expression
    law: Expression | None
    bindings: tuple[Binding, ...] = ()
    condition: Expression | None = None


@dataclass(frozen=True)
class Factor(Statement):
    log_weight: Expression


@dataclass(frozen=True)
class Tolerance(Syntax):
    """The half-width that is asked for; `0.1%` has amount 0.001 and is relative."""

    amount: float
    relative: bool


@dataclass(frozen=True)
class Method(Syntax):
    name: Name
    arguments: tuple[Argument, ...] = ()


@dataclass(frozen=True)
class Estimate(Statement):
    target: Target
    quantity: Expression
    tolerance: Tolerance | None = None
    methods: tuple[Method, ...] = ()


@dataclass(frozen=True)
class Module(Syntax):
    statements: tuple[Statement, ...]
