"""Requirements, tails and pieces of formulas that several laws share."""

from simdsl.laws.record import Requirement, Spelling, Tail

NAN = "(inf - inf)"
EXPONENTIAL = "(-log_level(1 - u, u))"  # the quantile of the standard exponential law
NEARER_TAIL = "min(u, 1 - u)"
SIDE = "(if u <= 1 - u then -1 else 1)"
STANDARD = "((x - loc) / scale)"
REAL_LINE = ("-inf", "inf")
ATOM = Tail("bounded", "0")


def finite(name: str) -> Requirement:
    return Requirement(name, f"abs({name}) < inf", "finite")


def positive(name: str) -> tuple[Requirement, ...]:
    return Requirement(name, f"{name} > 0", "positive"), Requirement(name, f"{name} < inf", "finite")


def not_negative(name: str) -> tuple[Requirement, ...]:
    return Requirement(name, f"{name} >= 0", "positive or 0"), Requirement(name, f"{name} < inf", "finite")


def probability(name: str) -> Requirement:
    return Requirement(name, f"0 <= {name} <= 1", "between 0 and 1")


def whole(name: str) -> Requirement:
    return Requirement(name, f"{name} == floor({name})", "a whole number")


def at_least(name: str, other: str) -> Requirement:
    return Requirement(name, f"{name} >= {other}", f"at least `{other}` ({{1}})", other)


def log_of_complement(logarithm: str) -> str:
    return f"log_level(-expm1({logarithm}), exp({logarithm}))"


def from_logs(name: str, other: str) -> str:
    """The log of one tail, from whichever of the two logs is accurate."""
    return f"(if {name} < {other} then {name} else log1p(-exp({other})))"


LOCATION_AND_SCALE = Spelling("loc, scale", (finite("loc"), *positive("scale")))
SHAPE_AND_SCALE = Spelling("shape=, scale=", (*positive("shape"), *positive("scale")))
