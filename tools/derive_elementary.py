"""Derive the constants of the compiled sin, cos, exp and log.

Run `python tools/derive_elementary.py` to rewrite psrk/_compile/llvm/constants.py.
"""

from pathlib import Path

import mpmath as mp

TARGET = Path(__file__).parents[1] / "python/psrk/_compile/llvm/constants.py"
GRID_POINTS = 200
MAX_EXCHANGES = 20


def minimax(function, weight, interval, powers):
    """Coefficients of `powers` of x that minimise the largest weighted error (Remez, on a grid)."""
    low, high = interval
    angles = (mp.pi * (i + 0.5) / GRID_POINTS for i in range(GRID_POINTS))
    grid = [low + (high - low) * (1 - mp.cos(angle)) / 2 for angle in angles]
    basis = [[weight(x) * x**power for power in powers] for x in grid]
    wanted = [weight(x) * function(x) for x in grid]
    size = len(powers) + 1
    reference = [(i + 1) * (GRID_POINTS - 1) // size for i in range(size)]
    for _ in range(MAX_EXCHANGES):
        system = mp.matrix([[*basis[i], (-1) ** k] for k, i in enumerate(reference)])
        *coefficients, _ = mp.lu_solve(system, [wanted[i] for i in reference])
        errors = [mp.fdot(row, coefficients) - y for row, y in zip(basis, wanted, strict=True)]
        peaks = alternating_peaks(errors, size)
        if peaks == reference:
            return coefficients, max(map(abs, errors))
        reference = peaks
    raise ArithmeticError("the Remez exchange did not settle")


def alternating_peaks(errors, count):
    """Indices of `count` extrema of alternating sign, the largest among them."""
    peaks = [0]
    for i, error in enumerate(errors):
        if (error > 0) != (errors[peaks[-1]] > 0):
            peaks.append(i)
        elif abs(error) > abs(errors[peaks[-1]]):
            peaks[-1] = i
    while len(peaks) > count:
        peaks.pop(0 if abs(errors[peaks[0]]) < abs(errors[peaks[-1]]) else -1)
    return peaks


def fit(function, weight, interval, terms):
    """A polynomial in doubles, and its error. Later terms make up for the rounding of earlier."""
    rounded = []

    def remainder(x):
        return function(x) - mp.polyval(rounded[::-1], x)

    # The first two roundings are the only ones large enough to matter.
    for first in range(3):
        coefficients, error = minimax(remainder, weight, interval, range(first, terms))
        rounded += map(float, coefficients if first == 2 else coefficients[:1])
    return rounded, error


def pieces(value, *bits):
    """Positive doubles with so many bits each, whose sum approaches `value` from below."""
    result = []
    for count in bits:
        mantissa, exponent = mp.frexp(value)
        result.append(float(mp.ldexp(mp.floor(mp.ldexp(mantissa, count)), exponent - count)))
        value -= result[-1]
    return result


def factorise(quintic):
    """A monic quadratic (without its leading 1) and a cubic whose product is the polynomial."""
    root = max(mp.polyroots(quintic[::-1], maxsteps=200, extraprec=200), key=mp.im)
    constant, linear = float(abs(root) ** 2), float(-2 * mp.re(root))
    # Dividing from the low end keeps the terms that matter most in step with the rounded factor.
    cubic = [0, 0]
    for coefficient in quintic[:4]:
        cubic.append(float((coefficient - mp.fdot([1, linear], cubic[-2:])) / constant))
    return [constant, linear], cubic[2:]


def polynomials():
    """Name, meaning and fit of each polynomial. Weights make the errors relative to the result."""
    margin = 1 + mp.mpf(2) ** -16  # the multiple to subtract is chosen in rounded arithmetic
    quarter = (0, (margin * mp.pi / 4) ** 2)
    half_ln2 = margin * mp.ln2 / 2

    def sinc(z):
        return mp.sinc(mp.sqrt(z))

    def cos(z):
        return mp.cos(mp.sqrt(z))

    def log_ratio(z):
        return 2 * mp.atanh(mp.sqrt(z)) / mp.sqrt(z)

    yield (
        "SIN",
        "sin r = r + r³ P(r²) for |r| <= π/4",
        fit(lambda z: (sinc(z) - 1) / z, lambda z: z / sinc(z), quarter, 6),
    )
    yield (
        "COS",
        "cos r = 1 - r²/2 + r⁴ P(r²) for |r| <= π/4",
        fit(lambda z: (cos(z) - 1 + z / 2) / z**2, lambda z: z**2 / cos(z), quarter, 6),
    )
    exp, error = minimax(
        lambda r: (mp.expm1(r) - r) / r**2,
        lambda r: r**2 / mp.exp(r),
        (-half_ln2, half_ln2),
        range(10),
    )
    yield "EXP", "exp r = 1 + r + r² P(r) for |r| <= ln(2)/2", (map(float, exp), error)
    largest_s = margin * (3 - 2 * mp.sqrt(2))
    yield (
        "LOG",
        "log((1 + s)/(1 - s)) = 2s + s³ P(s²) for |s| <= 3 - 2√2",
        fit(lambda z: (log_ratio(z) - 2) / z, lambda z: z / log_ratio(z), (0, largest_s**2), 7),
    )


def render():
    """The text of constants.py."""

    def table(name, comment, values):
        return f"#: {comment}.\n{name} = (\n" + "".join(f"    {v!r},\n" for v in values) + ")\n"

    with mp.workdps(80):
        parts = [
            '"""Written by tools/derive_elementary.py. Polynomials are in rising powers."""\n',
            table("HALF_PI", "π/2 as a sum", pieces(mp.pi / 2, 53, 53, 53)),
            table(
                "HALF_PI_SHORT",
                "π/2 as a sum; all terms but the last have exact products with 23-bit integers",
                pieces(mp.pi / 2, 30, 23, 30, 53),
            ),
            table(
                "LN2",
                "ln 2 as a sum; the first term has exact products with 11-bit integers",
                pieces(+mp.ln2, 42, 53),
            ),
        ]
        for name, meaning, (values, error) in polynomials():
            parts.append(table(name, f"{meaning}, to a relative {float(error):.1e}", values))
            if name == "SIN":
                quadratic, cubic = factorise(values)
                parts.append(
                    table("SIN_QUADRATIC", "A monic factor of SIN, less its z²", quadratic)
                )
                parts.append(table("SIN_CUBIC", "The other factor of SIN", cubic))
    return "\n".join(parts)


if __name__ == "__main__":
    TARGET.write_text(render(), encoding="utf-8")
