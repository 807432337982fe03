"""One capability record for each primitive law."""

from simdsl.laws import discrete, elementary, gaussian
from simdsl.laws.record import Alias, Law

_WRITTEN = (
    elementary.UNIFORM,
    elementary.TRIANGULAR,
    elementary.EXPONENTIAL_LAW,
    gaussian.NORMAL,
    gaussian.LOG_NORMAL,
    discrete.BERNOULLI,
    discrete.DISCRETE_UNIFORM,
    discrete.GEOMETRIC,
)

LAWS: dict[str, Law] = {law.name: law for law in _WRITTEN}
ALIASES: tuple[Alias, ...] = ()
