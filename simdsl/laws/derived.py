"""Records of laws that are made from arrays, tables or other laws."""

from dataclasses import replace
from itertools import product

from simdsl.laws.phrases import ATOM, EXPONENTIAL
from simdsl.laws.record import Law, Tail, TailKind

# The position, from 0, in an array of `count` weights.
CATEGORICAL = Law(
    "Categorical", ("count", "weights"), ("0", "count - 1"), (ATOM, ATOM), is_whole=True, family="Categorical"
)

_MEASURED: tuple[TailKind, ...] = ("bounded", "power", "stretched")


def tabulated_name(name: str, lower: str, upper: str) -> str:
    return f"{name} with {lower} and {upper} tails"


_HAZARD = "(area * area_below(table, x, source))"

# `source` depends on each param that the table does, and `area` is the integral of the tabulated function.
_DENSITY = Law(
    "Density",
    ("table", "source", "area", "low", "high", "lower_power", "lower_rate", "upper_power", "upper_rate"),
    support=("low", "high"),
    tails=(ATOM, ATOM),
    is_smooth=False,
    quantile="area_inverse(table, u, 1 - u, source)",
    cdf="area_below(table, x, source)",
    sf="area_above(table, x, source)",
    log_density="log(area_height(table, x, source))",
)
_LIFETIME = replace(
    _DENSITY,
    name="Hazard",
    quantile=f"area_inverse(table, {EXPONENTIAL} / area, 1 - {EXPONENTIAL} / area, source)",
    cdf=f"-expm1(-{_HAZARD})",
    sf=f"exp(-{_HAZARD})",
    log_density=f"log(area * area_height(table, x, source)) - {_HAZARD}",
)

# One record for each pair of tails that can be measured.
TABULATED = tuple(
    replace(
        law,
        name=tabulated_name(law.name, lower, upper),
        tails=(Tail(lower, "lower_power", "lower_rate"), Tail(upper, "upper_power", "upper_rate")),
    )
    for law, lower, upper in [
        *product([_DENSITY], _MEASURED, _MEASURED),
        *product([_LIFETIME], _MEASURED[:1], _MEASURED),
    ]
)


def truncated_name(name: str, is_cut_below: bool, is_cut_above: bool) -> str:
    return f"{name} cut {' and '.join(['below'] * is_cut_below + ['above'] * is_cut_above)}"


def truncations(law: Law) -> list[Law]:
    """The law between `least` and `most`, which follow its own parameters. One that is not cut is infinite."""
    return [_truncated(law, *sides) for sides in ((True, False), (False, True), (True, True))]


def _truncated(law: Law, is_cut_below: bool, is_cut_above: bool) -> Law:
    (low, high), (lower, upper) = law.support, law.tails
    return Law(
        truncated_name(law.name, is_cut_below, is_cut_above),
        (*law.parameters, "least", "most"),
        (f"max({low}, least)", f"min({high}, most)"),
        (
            _at_cut(law, lower, f"least > ({low})") if is_cut_below else lower,
            _at_cut(law, upper, f"most < ({high})") if is_cut_above else upper,
        ),
        law.is_whole,
        law.is_smooth,
        family="Truncated",
        base=law.name,
    )


def _at_cut(law: Law, tail: Tail, is_inside: str) -> Tail:
    if law.is_whole:
        return ATOM
    if tail.kind == "bounded":
        return replace(tail, power=f"if {is_inside} then 1 else ({tail.power})")
    return Tail("bounded", "1")
