"""Laws with power tails."""

from simdsl.laws.phrases import (
    EXPONENTIAL,
    LOCATION_AND_SCALE,
    NAN,
    NEARER_TAIL,
    REAL_LINE,
    SHAPE_AND_SCALE,
    SIDE,
    STANDARD,
    finite,
    from_logs,
    log_of_complement,
    positive,
)
from simdsl.laws.record import Law, Logs, Requirement, Spelling, Sum, Tail

CAUCHY = Law(
    "Cauchy",
    ("loc", "scale"),
    support=REAL_LINE,
    tails=(Tail("power", "1"), Tail("power", "1")),
    spellings=(LOCATION_AND_SCALE,),
    quantile=f"loc + scale * {SIDE} / tan(pi * {NEARER_TAIL})",
    cdf=f"if {STANDARD} < -1 then atan(-1 / {STANDARD}) / pi else 0.5 + atan({STANDARD}) / pi",
    sf=f"if {STANDARD} > 1 then atan(1 / {STANDARD}) / pi else 0.5 - atan({STANDARD}) / pi",
    log_density=f"""-log(pi * scale) -
        (if abs({STANDARD}) < 1e100 then log1p({STANDARD}^2) else 2 * log(abs({STANDARD})))""",
    upper_mean="inf",
    mean=NAN,
    variance=NAN,
    sum_of_copies=Sum("Cauchy", ("count * loc", "count * scale")),
)

_POWER_VARIANCE = (
    f"if shape > 2 then scale^2 * shape / ((shape - 1)^2 * (shape - 2)) else if shape > 1 then inf else {NAN}"
)
_PARETO_LOG_SF = "(-shape * log1p((x - scale) / scale))"
_LOMAX_LOG_SF = "(-shape * log1p(x / scale))"
_DEPTH = f"-{from_logs('log_v', 'log_u')}"

PARETO = Law(
    "Pareto",
    ("shape", "scale"),
    support=("scale", "inf"),
    tails=(Tail("bounded", "1"), Tail("power", "shape")),
    spellings=(SHAPE_AND_SCALE,),
    quantile=f"scale * exp({EXPONENTIAL} * (1 / shape))",
    cdf=f"-expm1({_PARETO_LOG_SF})",
    sf=f"exp({_PARETO_LOG_SF})",
    log_density=f"log(shape / x) + {_PARETO_LOG_SF}",
    upper_mean="if shape > 1 then shape * scale / (shape - 1) * (scale / x)^(shape - 1) else inf",
    mean="if shape > 1 then shape * scale / (shape - 1) else inf",
    variance=_POWER_VARIANCE,
    logs=Logs(log_of_complement(_PARETO_LOG_SF), _PARETO_LOG_SF, f"scale * exp({_DEPTH} / shape)"),
)

LOMAX = Law(
    "Lomax",
    ("shape", "scale"),
    support=("0", "inf"),
    tails=(Tail("bounded", "1"), Tail("power", "shape")),
    spellings=(SHAPE_AND_SCALE,),
    quantile=f"scale * expm1({EXPONENTIAL} * (1 / shape))",
    cdf=f"-expm1({_LOMAX_LOG_SF})",
    sf=f"exp({_LOMAX_LOG_SF})",
    log_density=f"log(shape / (x + scale)) + {_LOMAX_LOG_SF}",
    upper_mean=f"if shape > 1 then (shape * x + scale) / (shape - 1) * exp({_LOMAX_LOG_SF}) else inf",
    mean="if shape > 1 then scale / (shape - 1) else inf",
    variance=_POWER_VARIANCE,
    logs=Logs(log_of_complement(_LOMAX_LOG_SF), _LOMAX_LOG_SF, f"scale * expm1({_DEPTH} / shape)"),
)

# A stable variable given `wait`, the exponential variable in the formula of Chambers, Mallows and Stuck (1976), which
# is then increasing in its one uniform. The tails are those of the stable law itself.
STABLE = Law(
    "Stable",
    ("alpha", "beta", "scale", "loc", "wait"),
    support=("if alpha < 1 and beta == 1 then loc else -inf", "if alpha < 1 and beta == -1 then loc else inf"),
    tails=(
        Tail("power", "if alpha == 2 or beta == 1 then inf else alpha"),
        Tail("power", "if alpha == 2 or beta == -1 then inf else alpha"),
    ),
    family="Stable",
)

STABLE_SPELLING = Spelling(
    "alpha=, beta=, scale=, loc=",
    (
        Requirement("alpha", "0 < alpha <= 2", "above 0 and at most 2"),
        Requirement("beta", "-1 <= beta <= 1", "between -1 and 1"),
        *positive("scale"),
        finite("loc"),
    ),
    defaults={"scale": 1.0, "loc": 0.0},
)
