"""The real functions of `scipy.special`, through the compiled ones of `cython_special`.

SciPy is imported only for a program that has one, so the user has imported it already.
"""

import ctypes
import importlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

from numpy.typing import NDArray

from psrk._compile.graph.operations import Operation
from psrk._compile.graph.symbols import call, select
from psrk._errors import CompileError

_C_TYPES = {"double": "d", "long": "l", "Py_ssize_t": "l", "double *": ">"}
_ctypes_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
_ctypes_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)


class Entry(NamedTuple):
    """A C function. Its results come through `n_pointers` arguments, or else as its value."""

    address: int
    n_pointers: int


@cache
def entries(name: str) -> dict[str, Entry]:
    """The real versions of a function, by their arguments: "d" is a double and "l" an integer."""
    name_of = _ctypes_name(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_of = _ctypes_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))
    found = {}
    for key, capsule in importlib.import_module(
        "scipy.special.cython_special"
    ).__pyx_capi__.items():
        if re.sub(r"^__pyx_fuse_[\d_]+", "", key) == name:
            signature = name_of(capsule)
            returns, _, listed = signature.decode().rstrip(")").partition(" (")
            arguments = listed.partition(", int __pyx_skip_dispatch")[0].split(", ")
            kinds = "".join(_C_TYPES.get(argument, "?") for argument in arguments)
            if returns in ("double", "void") and "?" not in kinds:
                found[kinds.rstrip(">")] = Entry(pointer_of(capsule, signature), kinds.count(">"))
    return found


@dataclass(frozen=True)
class Special:
    """One result of the function of this name, in its version for these `kinds` of arguments."""

    name: str
    kinds: str
    output: int = 0

    @property
    def row(self) -> Operation:
        slopes = [partial(self._slope, i) for i in range(len(self.kinds))]
        rules = tuple(
            x if kind == "d" else None for x, kind in zip(slopes, self.kinds, strict=True)
        )
        return Operation(self._value, rules, "special", (8, 200))

    def _value(self, *operands: NDArray[Any]) -> Any:
        function = getattr(importlib.import_module("scipy.special"), self.name)
        types = [float if kind == "d" else int for kind in self.kinds]
        result = function(*[x.astype(kind) for x, kind in zip(operands, types, strict=True)])
        return result[self.output] if isinstance(result, tuple) else result

    def _slope(self, operand: int, change: Any, value: Any, *operands: Any) -> Any:
        rule = _SLOPES.get((self.name, operand))
        if rule is None:
            raise CompileError(
                f"the derivative of scipy.special.{self.name} with respect to its argument "
                f"{operand + 1} is not known; tabulate the function with a CubicSpline"
            )
        slope = rule(value, *operands)
        return change * (slope[self.output] if isinstance(slope, tuple) else slope)


def special(name: str, *operands: Any, whole: str = "") -> Any:
    """Apply a function to reals. `whole` has an "l" for each of the first that is an integer."""
    versions = entries(name)
    kinds = whole.ljust(len(operands), "d")
    kinds = min(versions, key=lambda other: (other != kinds, other.count("l")))
    results = range(max(versions[kinds].n_pointers, 1))
    values = tuple(call(Special(name, kinds, i), *operands) for i in results)
    return values if len(values) > 1 else values[0]


# The derivatives follow the NIST Digital Library of Mathematical Functions.
_ROOT_PI = math.sqrt(math.pi)
_f = special


def _exp(x: Any) -> Any:
    return call("exp", x)


def bessel_slope(name: str, order: Any, x: Any, function: Callable[..., Any] = special) -> Any:
    """The derivative of a Bessel function, from `function` at the neighbouring orders."""
    below, above = function(name, order - 1, x), function(name, order + 1, x)
    return {"i": below + above, "k": -(below + above)}.get(name[0], below - above) / 2


def spherical_slope(name: str, n: Any, x: Any) -> Any:
    below, above = (_f(name, order, x, whole="l") for order in (abs(n - 1), n + 1))
    terms = n * below, (n + 1) * above
    signed = {"i": terms[0] + terms[1], "k": -(terms[0] + terms[1])}
    return signed.get(name[-2], terms[0] - terms[1]) / (2 * n + 1)


def _lower(name: str, n: Any, *rest: Any) -> Any:
    """An orthogonal polynomial of the degree below n."""
    return select(n > 0, _f(f"eval_{name}", n - 1, *rest), 0.0)


def _gamma_density(a: Any, x: Any) -> Any:
    return _exp(_f("xlogy", a - 1, x) - x - _f("gammaln", a))


def _elliptic_root(phi: Any, m: Any) -> Any:
    return call("sqrt", 1 - m * call("sin", phi) * call("sin", phi))


def _airy_slopes(_: Any, x: Any) -> Any:
    ai, ai_slope, bi, bi_slope = _f("airy", x)
    return ai_slope, x * ai, bi_slope, x * bi


def _jacobi_slopes(_: Any, u: Any, m: Any) -> Any:
    sn, cn, dn, _ = _f("ellipj", u, m)
    return cn * dn, -sn * dn, -m * sn * cn, dn


def _sine_over(x: Any) -> Any:
    return _f("spherical_jn", 0.0, abs(x), whole="l")


#: By function and argument, the partial derivative from the value and the arguments.
_SLOPES: dict[tuple[str, int], Callable[..., Any]] = {
    **{(n, 1): lambda _, v, x, n=n: bessel_slope(n, v, x) for n in ("jv", "yv", "iv", "kv")},
    **{(f"{n}n", 1): lambda _, v, x, n=n: bessel_slope(f"{n}v", v, x) for n in "yk"},
    **{
        (name, 1): lambda _, n, x, name=name: spherical_slope(name, n, x)
        for name in (f"spherical_{letter}n" for letter in "jyik")
    },
    ("ive", 1): lambda f, v, x: bessel_slope("ive", v, x) - select(x < 0, -f, f),
    ("kve", 1): lambda f, v, x: bessel_slope("kve", v, x) + f,
    ("j0", 0): lambda f, x: -_f("j1", x),
    ("y0", 0): lambda f, x: -_f("y1", x),
    ("i0", 0): lambda f, x: _f("i1", x),
    ("k0", 0): lambda f, x: -_f("k1", x),
    **{(f"{n}1", 0): lambda f, x, n=n: bessel_slope(f"{n}v", 1.0, x) for n in "jyik"},
    ("i0e", 0): lambda f, x: _f("i1e", x) - select(x < 0, -f, f),
    ("i1e", 0): lambda f, x: bessel_slope("ive", 1.0, x) - select(x < 0, -f, f),
    ("k0e", 0): lambda f, x: f - _f("k1e", x),
    ("k1e", 0): lambda f, x: f - _f("k0e", x) - f / x,
    ("airy", 0): _airy_slopes,
    ("gamma", 0): lambda f, x: f * _f("psi", x),
    ("rgamma", 0): lambda f, x: -f * _f("psi", x),
    ("gammaln", 0): lambda f, x: _f("psi", x),
    ("loggamma", 0): lambda f, x: _f("psi", x),
    ("beta", 0): lambda f, a, b: f * (_f("psi", a) - _f("psi", a + b)),
    ("beta", 1): lambda f, a, b: f * (_f("psi", b) - _f("psi", a + b)),
    ("gammainc", 1): lambda f, a, x: _gamma_density(a, x),
    ("gammaincc", 1): lambda f, a, x: -_gamma_density(a, x),
    ("betainc", 2): lambda f, a, b, x: (
        call("pow", x, a - 1) * call("pow", 1 - x, b - 1) / _f("beta", a, b)
    ),
    ("erfcx", 0): lambda f, x: 2 * x * f - 2 / _ROOT_PI,
    ("erfi", 0): lambda f, x: 2 / _ROOT_PI * _exp(x * x),
    ("erfinv", 0): lambda f, x: _ROOT_PI / 2 * _exp(f * f),
    ("erfcinv", 0): lambda f, x: -_ROOT_PI / 2 * _exp(f * f),
    ("dawsn", 0): lambda f, x: 1 - 2 * x * f,
    ("ndtr", 0): lambda f, x: _exp(-x * x / 2) / math.sqrt(2 * math.pi),
    ("fresnel", 0): lambda f, x: tuple(call(n, math.pi / 2 * x * x) for n in ("sin", "cos")),
    ("expit", 0): lambda f, x: f * _f("expit", -x),
    ("log_expit", 0): lambda f, x: _f("expit", -x),
    ("logit", 0): lambda f, x: 1 / (x * (1 - x)),
    ("exp10", 0): lambda f, x: f * math.log(10),
    ("cosm1", 0): lambda f, x: -call("sin", x),
    ("xlogy", 0): lambda f, a, x: call("log", x),
    ("xlogy", 1): lambda f, a, x: select(a == 0, 0.0, a / x),
    ("exp1", 0): lambda f, x: -_exp(-x) / x,
    ("expi", 0): lambda f, x: _exp(x) / x,
    ("expn", 1): lambda f, n, x: select(n == 0, -f * (1 + 1 / x), -_f("expn", n - 1, x)),
    ("sici", 0): lambda f, x: (_sine_over(x), call("cos", x) / x),
    ("spence", 0): lambda f, x: select(x == 1, -1.0, call("log", x) / (1 - x)),
    ("ellipk", 0): lambda f, m: _f("hyp2f1", 1.5, 1.5, 2.0, m) * (math.pi / 8),
    ("ellipe", 0): lambda f, m: _f("hyp2f1", 0.5, 1.5, 2.0, m) * (-math.pi / 8),
    ("ellipkm1", 0): lambda f, p: -_f("elliprd", 0.0, 1.0, p) / 6,
    ("ellipkinc", 0): lambda f, phi, m: 1 / _elliptic_root(phi, m),
    ("ellipeinc", 0): lambda f, phi, m: _elliptic_root(phi, m),
    ("ellipj", 0): _jacobi_slopes,
    ("hyp0f1", 1): lambda f, b, x: _f("hyp0f1", b + 1, x) / b,
    ("hyp1f1", 2): lambda f, a, b, x: a / b * _f("hyp1f1", a + 1, b + 1, x),
    ("hyperu", 2): lambda f, a, b, x: -a * _f("hyperu", a + 1, b + 1, x),
    ("hyp2f1", 3): lambda f, a, b, c, x: a * b / c * _f("hyp2f1", a + 1, b + 1, c + 1, x),
    ("eval_legendre", 1): lambda f, n, x: _lower("gegenbauer", n, 1.5, x),
    ("eval_gegenbauer", 2): lambda f, n, a, x: 2 * a * _lower("gegenbauer", n, a + 1, x),
    ("eval_chebyt", 1): lambda f, n, x: n * _lower("chebyu", n, x),
    ("eval_chebyu", 1): lambda f, n, x: 2 * _lower("gegenbauer", n, 2.0, x),
    ("eval_hermite", 1): lambda f, n, x: 2 * n * _lower("hermite", n, x),
    ("eval_hermitenorm", 1): lambda f, n, x: n * _lower("hermitenorm", n, x),
    ("eval_laguerre", 1): lambda f, n, x: -_lower("genlaguerre", n, 1.0, x),
    ("eval_genlaguerre", 2): lambda f, n, a, x: -_lower("genlaguerre", n, a + 1, x),
    ("eval_jacobi", 3): lambda f, n, a, b, x: (
        (n + a + b + 1) / 2 * _lower("jacobi", n, a + 1, b + 1, x)
    ),
}
