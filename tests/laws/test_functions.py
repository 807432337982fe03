"""`Density` and `Hazard`, on functions that defeat a plain grid."""

from math import inf

import numpy as np
import pytest
from scipy import stats

from simdsl.ir import host
from simdsl.ir.distributions import draws
from simdsl.laws import LAWS
from simdsl.syntax.errors import ModelError
from tests.laws import support
from tests.laws.support import LEVEL, U, V, X

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def draw_of(body, law="Density(f)"):
    return support.names_in(f"def f(x) = {body}\nX ~ {law}")["X"]


class Mixed:
    def __init__(self, *parts):
        self.cdf, self.sf = (
            lambda x, name=name: sum(w * getattr(law, name)(x) for w, law in parts) / sum(w for w, _ in parts)
            for name in ("cdf", "sf")
        )


UNIT = "Density(f, low=0, high=1)"
POSITIVE = "Density(f, low=0)"
# The body, the law, its reference, and the least level that floats can resolve.
CASES = [
    ("x^4", UNIT, stats.beta(5, 1), 1e-250),
    ("exp(-x^2 / 2)", "Density(f)", stats.norm(), 1e-250),
    ("exp(-(x - 1e6)^2 / 2)", "Density(f)", stats.norm(1e6), 1e-250),
    ("exp(-(log(x) - 30)^2 * 5e7) / x", POSITIVE, stats.lognorm(1e-4, scale=np.exp(30)), 1e-250),
    ("exp(1e5 * log(x / 1e5) - x + 1e5)", POSITIVE, stats.gamma(1e5 + 1), 1e-250),
    ("x^2 * exp(-x)", POSITIVE, stats.gamma(3), 1e-250),
    ("exp(x) / (1 + exp(x))^2", "Density(f)", stats.logistic(), 1e-100),
    ("1 / (1 + x^2)", "Density(f)", stats.cauchy(), 1e-100),
    ("x^-1.2", "Density(f, low=1)", stats.pareto(0.2), 1e-30),
    ("x^-0.9 * exp(-x)", POSITIVE, stats.gamma(0.1), 1e-25),
    ("1 / sqrt(x * (1 - x))", UNIT, stats.arcsine(), 1e-4),
    ("(1 - x)^-0.8", UNIT, stats.beta(1, 0.2), 0.02),
    ("abs(x - 3)^-0.5 * exp(-abs(x - 3))", "Density(f)", stats.dgamma(0.5, 3), 1e-250),
    ("max(1 - x^2, 0)", "Density(f)", stats.beta(2, 2, -1, 2), 1e-12),
    ("if 5 < x < 5.001 then 1 else 0", "Density(f)", stats.uniform(5, 0.001), 1e-6),
    ("interp(x, [0, 1, 4], [0, 1, 0])", "Density(f)", stats.triang(0.25, 0, 4), 1e-6),
    (
        "1 + (abs(x - 0.37) < 1e-6) * 5e5",
        UNIT,
        Mixed((1, stats.uniform()), (1, stats.uniform(0.37 - 1e-6, 2e-6))),
        1e-6,
    ),
    ("1 + floor(3 * x)", UNIT, Mixed(*[(k + 1, stats.uniform(k / 3, 1 / 3)) for k in range(3)]), 1e-6),
    (
        "exp(-x^2 / 2) + exp(-(x - 777)^2 * 5e3)",
        "Density(f)",
        Mixed((100, stats.norm()), (1, stats.norm(777, 0.01))),
        1e-250,
    ),
    (
        "sum(exp(-((x - c) / 0.01)^2 / 2) for c in [3.3, 41, 500])",
        "Density(f)",
        Mixed(*[(1, stats.norm(c, 0.01)) for c in (3.3, 41, 500)]),
        1e-250,
    ),
    (
        "sum(exp(-((x - 70.7 * j) / 0.01)^2 / 2) for j in 1..12)",
        "Density(f)",
        Mixed(*[(1, stats.norm(70.7 * j, 0.01)) for j in range(1, 13)]),
        1e-250,
    ),
    ("2", "Hazard(f)", stats.expon(0, 0.5), 1e-250),
    ("0.5 / sqrt(x)", "Hazard(f)", stats.weibull_min(0.5), 1e-100),
    ("0.01 * exp(x)", "Hazard(f)", stats.gompertz(0.01), 1e-250),
    ("3 / (1 + x)", "Hazard(f)", stats.lomax(3), 1e-250),
    ("if x < 5 then 0 else 1", "Hazard(f)", stats.expon(5), 1e-6),
    ("1 / (1 - x)", "Hazard(f)", stats.uniform(), 1e-6),
]


@pytest.mark.parametrize(("body", "text", "law", "least"), CASES, ids=[case[0] for case in CASES])
def test_a_table_has_the_law_of_its_function(body, text, law, least):
    draw, nearer = draw_of(body, text), np.append(np.geomspace(least, 0.1, 12), np.linspace(0.11, 0.49, 12))
    u, v = np.append(nearer, 1 - nearer), np.append(1 - nearer, nearer)
    x = host.evaluate_cases(draws.quantile(draw, LEVEL), {U: u, V: v})
    slack, error = 16 * np.spacing(np.abs(x)), 1e-8 * np.minimum(u, v)
    from_below = (law.cdf(x - slack) <= u + error) & (law.cdf(x + slack) >= u - error)
    from_above = (law.sf(x - slack) >= v - error) & (law.sf(x + slack) <= v + error)
    assert np.where(u < v, from_below, from_above).all(), np.where(u < v, law.cdf(x) / u, law.sf(x) / v) - 1
    x = x[12:24]
    np.testing.assert_allclose(host.evaluate_cases(draws.cdf(draw, X), {X: x}), law.cdf(x), rtol=1e-8)
    np.testing.assert_allclose(host.evaluate_cases(draws.sf(draw, X), {X: x}), law.sf(x), rtol=1e-8)


@pytest.mark.parametrize(
    ("body", "text", "area"),
    [
        ("x^3 / (exp(x) - 1)", POSITIVE, np.pi**4 / 15),
        ("x / (exp(x) - 1)", POSITIVE, np.pi**2 / 6),
        ("-log(x)", UNIT, 1),
        ("sin(pi * x)^2 / x^2 * exp(-x)", POSITIVE, np.pi * np.arctan(2 * np.pi) - np.log1p(4 * np.pi**2) / 4),
    ],
)
def test_rounding_near_an_end_does_no_harm(body, text, area):
    draw = draw_of(body, text)
    assert host.evaluate(draw.args[LAWS[draw.law].parameters.index("area")]) == pytest.approx(area, rel=1e-8)


def test_kernels_read_tables_as_the_host_does():
    x, jobs = np.array([-inf, -1, 0, 1e-50, 0.3, 1, 7, 500, 1e9, inf]), []
    for draw in (draw_of("x^2 * exp(-x)", POSITIVE), draw_of("1 + x", "Hazard(f)")):
        jobs += [(function(draw, X), {X: x}) for function in (draws.cdf, draws.sf, draws.log_density)]
        jobs.append((draws.quantile(draw, LEVEL), {U: support.LOWER, V: support.UPPER}))
    for in_kernel, on_host in zip(support.in_kernels(jobs), support.on_host(jobs), strict=True):
        np.testing.assert_allclose(in_kernel, on_host, rtol=1e-12, equal_nan=False)


@pytest.mark.parametrize(
    ("body", "text", "lower", "upper"),
    [
        ("1 / (1 + x^2)", "Density(f)", ("power", 1), ("power", 1)),
        ("x^2 / (1 + x)^5.5", POSITIVE, ("bounded", 3), ("power", 2.5)),
        ("exp(-x^2)", "Density(f)", ("stretched", 2), ("stretched", 2)),
        ("x^-0.5 * exp(-x)", POSITIVE, ("bounded", 0.5), ("stretched", 1)),
        ("max(1 - x^2, 0)", "Density(f)", ("bounded", 2), ("bounded", 2)),
        ("0.9 / (1 + x)", "Hazard(f)", ("bounded", 1), ("power", 0.9)),
        ("x^2", "Hazard(f)", ("bounded", 3), ("stretched", 3)),
    ],
)
def test_tails_are_measured(body, text, lower, upper):
    draw = draw_of(body, text)
    record = LAWS[draw.law]
    args = dict(zip(record.parameters, draw.args, strict=True))
    assert [(tail.kind, host.evaluate(args[tail.power])) for tail in record.tails] == [lower, upper]


@pytest.mark.parametrize(
    ("body", "text", "cause"),
    [
        ("x", "Density(f, low=-1, high=1)", "must not be negative"),
        ("1 - 2 * (abs(x - 0.4321) < 1e-9)", UNIT, "must not be negative"),
        ("sqrt(x) * exp(-x^2)", "Density(f)", "is not a number"),
        ("exp(-x) / floor(x)", POSITIVE, "is not finite at"),
        ("0", "Density(f)", "is 0 everywhere"),
        ("1", "Density(f)", "no finite integral towards -inf"),
        ("exp(x)", POSITIVE, "no finite integral towards inf"),
        ("x^-0.5", POSITIVE, "no finite integral towards inf"),
        ("1e-250 / x", "Density(f, low=1)", "near inf"),
        ("x / (1 + x^2)", POSITIVE, "no finite integral towards inf"),
        ("1 / x", UNIT, "no finite integral towards 0"),
        ("1 / x^2", UNIT, "no finite integral towards 0"),
        ("1 / abs(x - 0.3)", UNIT, "no finite integral towards 0.3"),
        ("1 / abs(x^2 - 0.5)", UNIT, "cannot be integrated accurately near 0.707107"),
        ("x^-1.01", "Density(f, low=1)", "cannot be integrated accurately near inf"),
        ("x^200 * exp(-x)", POSITIVE, "overflows"),
        ("1 + sin(1e7 * x)", UNIT, "varies too fast"),
        ("1", "Density(f, low=1, high=1)", "must be above `low`"),
        ("exp(-x)", "Hazard(f)", "never ends with probability 0.368"),
        ("1 - x", "Hazard(f)", "must not be negative"),
        ("1 / x", "Hazard(f)", "no finite integral towards 0"),
        ("0", "Hazard(f)", "is 0 everywhere"),
    ],
)
def test_an_unfit_function_is_refused(body, text, cause):
    with pytest.raises(ModelError, match=r"^model\.sim:[12]:") as error:
        draw_of(body, text)
    assert cause in str(error.value)
