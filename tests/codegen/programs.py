"""Programs built by hand, and a NumPy interpreter to judge their compiled forms by."""

import ctypes
import random

import numpy as np
import scipy.special

from psrk._compile.graph.graph import Graph
from psrk._compile.graph.program import LEAVES


class Term:
    def __init__(self, graph, *node):
        self.graph, self.index = graph, graph.add(*node)

    def __neg__(self):
        return apply("neg", self)

    def __pow__(self, other):
        return apply("pow", self, other)


for _name, _operation in {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}.items():
    setattr(Term, f"__{_name}__", lambda a, b, operation=_operation: apply(operation, a, b))
    setattr(Term, f"__r{_name}__", lambda a, b, operation=_operation: apply(operation, b, a))


def _index(graph, term):
    return term.index if isinstance(term, Term) else graph.const(float(term))


def apply(operation, *terms):
    graph = next(term.graph for term in terms if isinstance(term, Term))
    return Term(graph, operation, *(_index(graph, term) for term in terms))


def build(function, n_states, n_params=0):
    """The program of `function(t, states, params)`."""
    graph = Graph()
    states = [Term(graph, "state", i) for i in range(n_states)]
    params = [Term(graph, "param", i) for i in range(n_params)]
    outputs = [_index(graph, term) for term in function(Term(graph, "time"), states, params)]
    return graph.finish(outputs, n_states, n_params)


def rigid_body():
    return build(lambda t, w, _: [-w[1] * w[2], w[0] * w[2], -w[0] * w[1] / 3], 3)


def pendulum():
    def slope(t, y, _):
        x, p = y
        return [p + apply("cos", x) / 6, (p / 6 - 1) * apply("sin", x)]

    return build(slope, 2)


def toda(n=32):
    def slope(t, y, _):
        force = [apply("exp", y[i - 1 if i else n - 1] - y[i]) for i in range(n)]
        return y[n:] + [force[i] - force[(i + 1) % n] for i in range(n)]

    return build(slope, 2 * n)


def driven_chain(n):
    """Pendulums with fixed ends, a drive, and parameters that are worth hoisting."""

    def slope(t, y, p):
        x = [0.0, *y[:n], 0.0]
        stiffness = apply("sqrt", p[0] * p[0] + 1)
        drive = apply("cos", p[1] * t) + apply("sin", t)
        pull = [stiffness * (x[i] - 2 * x[i + 1] + x[i + 2]) for i in range(n)]
        torque = [pull[i] - (1 + i / n) * apply("sin", y[i]) + drive for i in range(n)]
        return [v / (p[1] * p[1] + 2) for v in y[n:]] + [-0.3 * force for force in torque]

    return build(slope, 2 * n, 2)


def gravity(bodies):
    def slope(t, y, masses):
        force = [0.0] * (3 * bodies)
        for i in range(bodies):
            for j in range(i):
                d = [y[3 * i + k] - y[3 * j + k] for k in range(3)]
                strength = (d[0] * d[0] + d[1] * d[1] + d[2] * d[2]) ** -1.5
                for k in range(3):
                    force[3 * i + k] -= masses[j] * strength * d[k]
                    force[3 * j + k] += masses[i] * strength * d[k]
        return y[3 * bodies :] + force

    return build(slope, 6 * bodies, bodies)


_COMBINATIONS = [
    lambda a, b: a * b,
    lambda a, b: a * 0.4 + b / 3,
    lambda a, b: (a - b) * 0.5,
    lambda a, b: a / (b * b + 1),
]


def tangle(seed, operations, n_states=4, functions=0.1):
    """A random smooth right-hand side, with about that share of elementary functions."""
    rng = random.Random(seed)

    def slope(t, y, p):
        terms, unused = [t, *y, *p], []
        while len(t.graph.nodes) < operations:
            a = (
                unused.pop(rng.randrange(len(unused)))
                if len(unused) > n_states
                else rng.choice(terms)
            )
            b = unused.pop(0) if len(unused) > n_states else rng.choice(terms)
            if rng.random() < 2 * functions:
                name = rng.choice(["sin", "cos", "exp", "log"])
                new = apply(name, {"exp": -(a * a), "log": a * a + 1}.get(name, a)) * b
            else:
                new = rng.choice(_COMBINATIONS)(a, b)
            terms.append(new)
            unused.append(new)
        return [sum(unused[i::n_states], y[i - 1]) for i in range(n_states)]

    return build(slope, n_states, 2)


_NUMPY_NAMES = {
    **{"neg": "negative", "sub": "subtract", "mul": "multiply", "div": "divide", "pow": "power"},
    **{"min": "minimum", "max": "maximum", "lt": "less", "le": "less_equal", "eq": "equal"},
    **{"ne": "not_equal", "select": "where"},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}


def interpret(program, t, states, params=()):
    values = []
    with np.errstate(all="ignore"):
        for operation, *operands in program.nodes:
            if operation == "const":
                value = float.fromhex(operands[0])
            elif operation in LEAVES:
                value = (
                    {"state": states, "param": params}[operation][operands[0]] if operands else t
                )
            else:
                library = scipy.special if operation.startswith("erf") else np
                function = getattr(library, _NUMPY_NAMES.get(operation, operation))
                value = function(*(values[i] for i in operands))
            values.append(np.full(np.shape(states)[1:], value, dtype=float))
    return np.array([values[i] for i in program.outputs])


def call_step(kernel, t, h, y, carry, params):
    signature = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 5)
    total = np.full(np.shape(y), np.nan)
    arrays = [np.ascontiguousarray(x) for x in (h * kernel.coefficients, y, carry, total, params)]
    signature(kernel.address)(t, *(array.ctypes.data for array in arrays))
    return total


def assert_same_bits(actual, expected):
    """Equal, signs of zero included; any NaN matches any other."""
    actual, expected = (np.where(np.isnan(x), np.nan, x).view(np.int64) for x in (actual, expected))
    np.testing.assert_array_equal(actual, expected)
