"""Checks shared by the tests of tracing."""

import numpy as np
import pytest

from psrk._compile.graph.evaluate import Evaluator
from psrk._compile.prepare import Untraceable, prepare
from psrk._compile.trace.tracer import Call, trace

SPAN = (0.0, 10.0)
Y0 = np.array([0.3, -0.7, 1.1, 0.5, -1.3, 0.9])


def run(traced, t, y):
    outputs = Evaluator(traced.program)(t, np.asarray(y).view(float), traced.params)
    return (outputs.view(complex) if traced.is_complex else outputs).reshape(traced.shape)


def assert_traces(function, y0=Y0, args=()):
    """The program agrees with the function. It skips the built-in check, to test the tracer."""
    traced = trace(Call(function, args), y0).traced
    for t, y in ((0.4, y0), (2.7, y0[::-1] * 0.9), (1.2, -y0)):
        expected = np.array(function(t, y.copy(), *args))
        actual = run(traced, t, y.copy())
        assert actual.shape == expected.shape
        np.testing.assert_allclose(actual, expected, rtol=1e-12, atol=1e-14)
    return traced


def refusal(function, y0=Y0, args=(), member_args=None):
    with pytest.raises(Untraceable) as caught:
        prepare(function, SPAN, y0, args, member_args)
    return caught.value
