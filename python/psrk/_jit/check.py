"""Compares a traced program with the function that it came from."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import Untraceable, explain
from .evaluate import Evaluator
from .program import Program
from .trace import Call, Trace, Traced, definition

_EPSILON = float(np.finfo(float).eps)
#: Results this close agree without further ado.
_TOLERANCE = 64 * _EPSILON
#: Otherwise they may differ by what rounding errors of this size do to the result.
_NOISE = 256 * _EPSILON
_NOISY_RUNS = 16

_buffer_lock = threading.RLock()


def check(
    call: Call,
    trace: Trace,
    t_span: tuple[float, float],
    y0: NDArray[Any],
    build: Callable[[Program], Callable[..., NDArray[Any]]],
) -> None:
    """Raise `Untraceable` unless plain results agree, at and around the start, with those of
    `build(program)`, which is the compiled program or an `Evaluator`.
    """
    traced = trace.traced
    with np.errstate(all="ignore"), _restoring(trace.buffers) if trace.buffers else nullcontext():
        samples = []
        for number, (t, y) in enumerate(_probes(t_span, y0)):
            try:
                samples.append((t, y, np.array(call(t, y.copy()), dtype=complex)))
            except Exception as error:
                if number == 0:
                    raise Untraceable(f"it raises {error!r} at the start.", quiet=True) from None
                # Any other probe may lie outside the function's domain.
        kernel = build(traced.program)
        for t, y, expected in samples:
            actual = _result(traced, kernel(t, y.view(float), traced.params))
            if expected.shape != actual.shape or not _agree(traced, t, y, expected, actual):
                problem = f"its compiled and plain results differ at t = {t:g}"
                advice = "Look for float32 or integer values, tests of type and unfilled arrays"
                raise Untraceable(explain(problem, advice, definition(trace.codes)))


@contextmanager
def _restoring(buffers: Any) -> Iterator[None]:
    with _buffer_lock:
        saved = [buffer.copy() for buffer in buffers]
        try:
            yield
        finally:
            for buffer, contents in zip(buffers, saved, strict=True):
                buffer[...] = contents


def _probes(t_span: tuple[float, float], y0: NDArray[Any]) -> Iterator[tuple[float, NDArray[Any]]]:
    """The start, which is often special, and generic points ever further from it."""
    t0, t1 = map(float, t_span)
    length = t1 - t0 if math.isfinite(t1 - t0) and t1 != t0 else 1.0
    y0 = np.array(y0)
    yield t0, y0
    start = y0.view(float)
    scale = np.where(start != 0, abs(start), abs(start).max(initial=0) or 1.0)
    random = np.random.default_rng(0)
    for reach, low in ((1e-3, 0), (0.1, -1), (0.7, 0), (3, -1), (3, -1)):
        shift = reach * scale * random.uniform(low, 1, start.size)
        yield t0 + length * min(reach, 1) * random.uniform(), (start + shift).view(y0.dtype)


def _result(traced: Traced, outputs: NDArray[Any]) -> NDArray[Any]:
    return (outputs.view(complex) if traced.is_complex else outputs).reshape(traced.shape)


def _agree(
    traced: Traced, t: float, y: NDArray[Any], expected: NDArray[Any], actual: NDArray[Any]
) -> bool:
    error = abs(actual - expected)
    # Outside a domain NumPy gives NaN, and Python's own power a complex number.
    undefined = ~np.isfinite(expected) | ((expected.imag != 0) & (not traced.is_complex))
    settled = np.where(undefined, ~np.isfinite(actual), error <= _TOLERANCE * abs(expected))
    if settled.all():
        return True
    # Cancellation can magnify rounding without limit, so measure how much it does here.
    noise: Any = partial(np.random.default_rng(0).uniform, -_NOISE, _NOISE)
    evaluate = Evaluator(traced.program)
    for _ in range(_NOISY_RUNS):
        noisy = _result(traced, evaluate(t, y.view(float), traced.params, noise))
        settled |= error <= 4 * abs(noisy - actual)
        settled |= np.isfinite(noisy) != np.isfinite(actual)
        if settled.all():
            return True
    return False
