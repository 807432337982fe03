"""One capability record for each primitive law."""

from simdsl.laws import derived, discrete, elementary, gammas, gaussian, heavy
from simdsl.laws.record import Alias, Law

_CAN_BE_TRUNCATED = (
    elementary.UNIFORM,
    elementary.TRIANGULAR,
    elementary.EXPONENTIAL_LAW,
    elementary.WEIBULL,
    elementary.LAPLACE,
    elementary.LOGISTIC,
    elementary.GUMBEL,
    gaussian.NORMAL,
    gaussian.LOG_NORMAL,
    gammas.GAMMA,
    gammas.BETA,
    gammas.STUDENT_T,
    gammas.NONCENTRAL_CHI_SQUARED,
    gammas.INVERSE_GAUSSIAN,
    heavy.CAUCHY,
    heavy.PARETO,
    heavy.LOMAX,
    discrete.BERNOULLI,
    discrete.DISCRETE_UNIFORM,
    discrete.GEOMETRIC,
    discrete.POISSON,
    discrete.BINOMIAL,
    discrete.NEGATIVE_BINOMIAL,
    *derived.TABULATED,
)

_OTHERS = (heavy.STABLE, gammas.LOG_GAMMA, derived.CATEGORICAL)
_TRUNCATED = [cut for law in _CAN_BE_TRUNCATED for cut in derived.truncations(law)]

LAWS: dict[str, Law] = {law.name: law for law in (*_CAN_BE_TRUNCATED, *_TRUNCATED, *_OTHERS)}
ALIASES: tuple[Alias, ...] = (gammas.CHI_SQUARED,)
