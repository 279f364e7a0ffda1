"""Methods whose orders are known from theory, built without the code under test."""

from fractions import Fraction

import mpmath

from psrk import Tableau


def collocation(stages, kind, number=float):
    """Gauss (order 2s), Radau IIA (2s - 1) or Lobatto IIIA (2s - 2), good to 60 digits."""
    drop = {"gauss": 0, "radau": 1, "lobatto": 2}[kind]

    def legendre(n):
        """Shifted, by ascending power, padded to the degree `stages`."""
        binomial = mpmath.binomial
        return [(-1) ** (n + k) * binomial(n, k) * binomial(n + k, k) for k in range(stages + 1)]

    with mpmath.workdps(100):
        polynomial = legendre(stages)
        if drop:
            polynomial = [x - y for x, y in zip(polynomial, legendre(stages - drop), strict=True)]
        roots = mpmath.polyroots(polynomial[::-1], maxsteps=500, extraprec=400)
        c = sorted(mpmath.chop(root.real, 1e-80) for root in roots)
        inverse = mpmath.matrix([[x**k for k in range(stages)] for x in c]) ** -1
        integrals = mpmath.matrix(
            [[x ** (k + 1) / (k + 1) for k in range(stages)] for x in [*c, mpmath.mpf(1)]]
        )
        rows = (integrals * inverse).tolist()
    with mpmath.workdps(60):
        *a, b = ([number(+x) for x in row] for row in rows)
    return Tableau(a, b)


def extrapolated_euler(order):
    """Euler's method with 1, 2, ... substeps, extrapolated: explicit, rational, of that order."""
    stages = 1 + order * (order - 1) // 2
    a, b = [[Fraction(0)] * stages], [Fraction(0)] * stages
    for n in range(1, order + 1):
        weight, used = Fraction(1, n), [0]
        for m in set(range(1, order + 1)) - {n}:
            weight *= Fraction(n, n - m)
        for _ in range(n - 1):
            a.append([Fraction(j in used, n) for j in range(stages)])
            used.append(len(a) - 1)
        for j in used:
            b[j] += weight
    return Tableau(a, b)


def triple_jump(order):
    """The splitting weights of Yoshida's recursive composition of leapfrog."""
    steps = [1.0]
    for p in range(2, order, 2):
        outer = 1 / (2 - 2 ** (1 / (p + 1)))
        steps = [factor * step for factor in (outer, 1 - 2 * outer, outer) for step in steps]
    weights = [0.0]
    for step in steps:
        weights[-1] += step / 2
        weights += [step, step / 2]
    return weights
