"""One capability record for each primitive law."""

from simdsl.laws.record import Law

LAWS: dict[str, Law] = {}
