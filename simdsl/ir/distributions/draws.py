"""What the planner's methods can ask of a `Draw`. Each answer is conditional on the draw's arguments."""

from simdsl.ir.distributions.margin import Margin, Written
from simdsl.ir.nodes import Draw, Node, Noise
from simdsl.laws import LAWS


def margin_of(law: str, args: tuple[Node, ...]) -> Margin:
    return Written(LAWS[law], args)


def quantile(draw: Draw, u: Node) -> Node:
    return margin_of(draw.law, draw.args).quantile(u)


def from_normal(draw: Draw, z: Node) -> Node:
    """The quantile at Phi(z)."""
    return margin_of(draw.law, draw.args).from_normal(z)


def cdf(draw: Draw, x: Node) -> Node:
    return margin_of(draw.law, draw.args).cdf(x)


def sf(draw: Draw, x: Node) -> Node:
    return margin_of(draw.law, draw.args).sf(x)


def log_density(draw: Draw, x: Node) -> Node:
    return margin_of(draw.law, draw.args).log_density(x)


def mean(draw: Draw) -> Node | None:
    return margin_of(draw.law, draw.args).mean()


def variance(draw: Draw) -> Node | None:
    return margin_of(draw.law, draw.args).variance()


def upper_mean(draw: Draw, x: Node) -> Node | None:
    """E[X; X > x]."""
    return margin_of(draw.law, draw.args).upper_mean(x)


def expand(draw: Draw, invert: bool) -> Node:
    """The draw as a formula in `Noise`: with `invert`, a non-decreasing one in the one noise at the draw's address."""
    if LAWS[draw.law].from_normal:
        return from_normal(draw, Noise(draw.site, draw.indices, "normal"))
    return quantile(draw, Noise(draw.site, draw.indices, "uniform"))
