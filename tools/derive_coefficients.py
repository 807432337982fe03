"""Prints simdsl/backend/lanes/coefficients.py. Each polynomial interpolates its function at Chebyshev points."""

import textwrap

import mpmath as mp

mp.mp.dps = 60


def fit(function, low, high, tolerance):
    """The shortest polynomial whose error is within the tolerance, from the constant term up."""
    function = mp.memoize(function)
    for terms in range(4, 60):
        coefficients, error = mp.chebyfit(function, [low, high], terms, error=True)
        if error < tolerance:
            return [float(each) for each in reversed(coefficients)]
    raise ArithmeticError("no polynomial is close enough")


def of_square(function):
    """The same function with x**2 as its argument, moved off the removable singularity at zero."""
    return lambda square: function(mp.sqrt(max(square, mp.mpf("1e-16"))))


def quantile_at(w):
    """The z > 0 and p = P(Z > z) with w = -log(4 p (1 - p))."""
    p = mp.exp(-w) / (2 + 2 * mp.sqrt(-mp.expm1(-w)))
    return mp.findroot(lambda z: mp.log(mp.ncdf(-z) / p), mp.sqrt(1.8 * w)), p


def central_quantile(shifted):
    z, p = quantile_at(max(shifted + 3.125, mp.mpf("1e-30")))
    return z / (1 - 2 * p)


def tail_quantile(shifted):
    w = mp.exp(shifted + 4.25)
    return quantile_at(w)[0] / mp.sqrt(2 * w) - 1


def scaled_erfc(q):
    x = 4 * (1 + q) / max(1 - q, mp.mpf("1e-20"))
    return (1 + 2 * x) * mp.hyperu(0.5, 0.5, x * x) / mp.sqrt(mp.pi) - 1.25


def exp_rest(r):
    return mp.hyp1f1(1, 3, r) / 2


ATANH_RANGE, QUARTER_TURN = (3 - 2 * mp.sqrt(2)) ** 2, mp.pi / 2

# fmt: off
POLYNOMIALS = {
    "EXP": ("exp(r) = 1 + r + r**2 P(r) for |r| < log(2) / 2", exp_rest, -0.3466, 0.3466, 1.5e-16),
    "EXPM1": ("The same, more closely", exp_rest, -0.3466, 0.3466, 1e-17),
    "LOG": ("2 atanh(s) = 2 s + s**3 P(s**2) for |s| < 3 - sqrt(8)",
            of_square(lambda s: 2 * (mp.atanh(s) - s) / s**3), 0, ATANH_RANGE, 5e-16),
    "LOG_CLOSELY": ("2 atanh(s) = 2 s + 2/3 s**3 + s**5 P(s**2)",
                    of_square(lambda s: 2 * (mp.atanh(s) - s - s**3 / 3) / s**5), 0, ATANH_RANGE, 1e-17),
    "SINE": ("sin(r) = r + r**3 P(r**2) for |r| < pi / 4",
             of_square(lambda r: (mp.sin(r) - r) / r**3), 0, 0.617, 1e-17),
    "COSINE": ("cos(r) = 1 - r**2 / 2 + r**4 P(r**2)",
               of_square(lambda r: (mp.cos(r) - 1 + r**2 / 2) / r**4), 0, 0.617, 1e-17),
    "QUARTER_SINE": ("sin(r pi / 2) = r P(r**2) for |r| < 1/2",
                     of_square(lambda r: mp.sin(QUARTER_TURN * r) / r), 0, 0.25, 1e-17),
    "QUARTER_COSINE": ("cos(r pi / 2) = P(r**2)", of_square(lambda r: mp.cos(QUARTER_TURN * r)), 0, 0.25, 1e-17),
    "ATAN": ("atan(t) = t + t**3 P(t**2) for |t| < 1/2", of_square(lambda t: (mp.atan(t) - t) / t**3), 0, 0.25, 3e-17),
    "TANH": ("tanh(x) = x + x**3 P(x**2) for |x| < 3/4",
             of_square(lambda x: (mp.tanh(x) - x) / x**3), 0, 0.5625, 2e-17),
    "ERF": ("erf(x) = x + x P(x**2) for |x| < 1/2", of_square(lambda x: mp.erf(x) / x - 1), 0, 0.25, 5e-18),
    "ERFC": ("(1 + 2 x) exp(x**2) erfc(x) = 5/4 + P((x - 4) / (x + 4)) for x > 1/2",
             scaled_erfc, -mp.mpf(7) / 9, 1, 1e-17),
    "CENTRAL_QUANTILE": ("z = (1 - 2 p) P(w - 3.125) for p = Pr(Z > z) and w = -log(4 p (1 - p)) < 6.25",
                         central_quantile, -3.125, 3.125, 1e-16),
    "TAIL_QUANTILE": ("z = sqrt(2 w) (1 + P(log(w) - 4.25)) for 6.25 < w < 750", tail_quantile, -2.42, 2.38, 5e-17),
}
# fmt: on


def show(name, meaning, numbers):
    lines = textwrap.fill(", ".join(map(repr, numbers)) + ",", 120, initial_indent="    ", subsequent_indent="    ")
    print(f"\n# {meaning}\n{name} = (\n{lines}\n)  # fmt: skip")


def main():
    print('"""Polynomial coefficients, from the constant term up. Written by tools/derive_coefficients.py."""')
    for name, (meaning, *problem) in POLYNOMIALS.items():
        show(name, meaning, fit(*problem))
    with mp.workprec(1400):
        digits = [float(int(2 / mp.pi * 2 ** (48 * place)) % 2**48) for place in range(1, 27)]
    show("TWO_OVER_PI_DIGITS", "The digits of 2 / pi in base 2**48", digits)


if __name__ == "__main__":
    main()
