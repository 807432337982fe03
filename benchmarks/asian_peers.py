"""The 64-date Asian call to within 1e-4, planning included, against QMCPy and QuantLib (`pip install '.[peers]'`)."""

import math
import time
import warnings
from itertools import count
from statistics import median

import numpy as np
import qmcpy
import QuantLib as ql
from common import ASIAN, ASIAN_PRICE, print_table, seconds_of

import simdsl

TOLERANCE, DATES = 1e-4, 64
QUANTLIB_PAIRS = 100_000
seeds = count(1)


def with_simdsl() -> float:
    """Only the compiled kernels are kept from one call to the next."""
    price = simdsl.load(ASIAN).run(seed=next(seeds), within=TOLERANCE, threads=1)["price"]
    assert price.met
    return float(price.value)


def with_qmcpy() -> float:
    """Sobol points on the principal components of the path, which is its default for this option."""
    option = qmcpy.FinancialOption(
        qmcpy.DigitalNetB2(DATES, seed=next(seeds)),
        option="ASIAN",
        volatility=0.2,
        start_price=100,
        strike_price=100,
        interest_rate=0.05,
        t_final=1,
        asian_mean_quadrature_rule="RIGHT",
    )
    return float(np.squeeze(qmcpy.CubQMCNetG(option, abs_tol=TOLERANCE).integrate()[0]))


def with_quantlib() -> tuple[float, float]:
    """With its control and antithetics. It would take long, so the time is scaled up from a short run."""
    today, days = ql.Date(1, 1, 2025), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    speed = 360 / (5 * DATES)  # its dates are whole days, so time is rescaled to put them 5 days apart
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05 * speed, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2 * math.sqrt(speed), days)),
    )
    dates = [today + 5 * k for k in range(1, DATES + 1)]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, payoff, exercise)
    settings = {"antitheticVariate": True, "controlVariate": True, "requiredSamples": QUANTLIB_PAIRS, "seed": 1}
    option.setPricingEngine(ql.MCDiscreteArithmeticAPEngine(process, "pseudorandom", **settings))
    started = time.perf_counter()
    value = option.NPV()
    return value, (time.perf_counter() - started) * (1.96 * option.errorEstimate() / TOLERANCE) ** 2


def main() -> None:
    warnings.simplefilter("ignore")
    ours, theirs = map(median, seconds_of(with_simdsl, with_qmcpy, rounds=9))  # the effort varies with the seed
    results = [("simdsl", with_simdsl(), ours), ("QMCPy", with_qmcpy(), theirs), ("QuantLib, scaled", *with_quantlib())]
    rows = [
        [name, f"{value - ASIAN_PRICE:.0e}", f"{seconds:.3g}", f"{seconds / ours:,.0f}"]
        for name, value, seconds in results
    ]
    print_table(["library", "error of one run", "seconds", "times as long"], rows)


if __name__ == "__main__":
    main()
