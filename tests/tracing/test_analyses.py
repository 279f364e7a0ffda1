"""What is read off a program: a digest of what it computes."""

import os
import subprocess
import sys

import numpy as np
from scipy import special

from psrk._compile.graph.signature import signature
from psrk._compile.prepare import prepare

X = np.linspace(-2, 2, 9)


def digest(function, *args):
    traced = prepare(function, (0, 1), np.array([0.5, 0.7, 0.2]), args)
    return signature(traced.program, traced.params)


def halves(x, limit):
    while x > limit:
        x = x / 2
    return x


def test_signature_ignores_the_form():
    forms = [
        digest(lambda t, y: y[0] - 0.1 * 3 * (y[1] + y[2]) * np.sin(t) / y[0] ** 2),
        digest(
            lambda t, y, k: np.sin(-t) * (k * 3 * y[2] + y[1] * (3 * k)) / y[0] / y[0] + y[0], 0.1
        ),
        digest(lambda t, y, k: -(-y[0] * 1 + y[0] ** -2 * np.sin(t) * k * (y[2] + y[1])), 0.1 * 3),
    ]
    assert len(set(forms)) == 1


def test_signature_sees_every_change():
    def model(k=1e-200, centre=50.0, table=X**3, grid=X, order=1, limit=1.0):
        def f(t, y):
            pulse = k * np.exp(-((t - centre) ** 2)) + special.jv(order, y[0])
            return y + pulse + np.interp(y[1], grid, table) + halves(y[2], limit)

        return f

    changes = [{}, {"k": np.nextafter(1e-200, 1)}, {"k": 1e-200 * 2**61}, {"centre": 51.0}]
    changes += [{"table": X**3 + (X == 2)}, {"grid": X * 2}, {"order": 2}, {"limit": 2.0}]
    assert len({digest(model(**change)) for change in changes}) == len(changes)
    assert digest(lambda t, y: y) != digest(lambda t, y: y[::-1])


def test_signature_is_the_same_in_another_process():
    source = "lambda t, y: np.interp(y[0], [0, 1, 3], [1, 2, 0]) * np.maximum(t, y)"
    script = (
        "import numpy as np; from psrk._compile.graph.signature import signature\n"
        "from psrk._compile.prepare import prepare\n"
        f"print(signature(prepare({source}, (0, 1), np.ones(3), ()).program, ()))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    found = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert found.strip() == digest(eval(source))
