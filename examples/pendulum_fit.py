"""A damped pendulum's start and parameters, fitted to noisy angles by SciPy's `least_squares`."""

from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

import psrk

NAMES = "start angle", "start speed", "g / length", "damping"
TRUTH, GUESS = np.array([2.5, 0.0, 9.81, 0.25]), np.array([2.3, 0.0, 9.0, 0.4])
NOISE, times = 0.05, np.linspace(0, 10, 101)


def pendulum(t, y, g, damping):
    return [y[1], -g * np.sin(y[0]) - damping * y[1]]


@lru_cache(1)  # the residuals and their Jacobian come from one run
def model(*x):
    """New values of `args` compile nothing."""
    return psrk.sensitivity(pendulum, (0, times[-1]), x[:2], args=x[2:], t_eval=times)


def angles(x):
    return model(*x).solution.y[0]


def jacobian(x):
    found = model(*x)
    return np.column_stack([*found.d_samples_y0[0], *(by[0] for by in found.d_samples_args)])


if __name__ == "__main__":
    import matplotlib.pyplot as plt
    from comparison import save

    measured = angles(TRUTH) + np.random.default_rng(0).normal(0, NOISE, times.size)
    fit = least_squares(lambda x: angles(x) - measured, GUESS, jacobian)
    errors = NOISE * np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
    for name, value, error, truth in zip(NAMES, fit.x, errors, TRUTH, strict=True):
        print(f"{name}: {value:.3f} ± {error:.3f}, truly {truth}")

    plt.rcParams["font.size"] = 13
    figure, axes = plt.subplots(figsize=(12, 5), layout="constrained")
    for x, style, label in (GUESS, "--", "first guess"), (fit.x, "-", f"after {fit.nfev} runs"):
        curve = psrk.solve(pendulum, (0, times[-1]), x[:2], args=x[2:])
        axes.plot(curve.t, curve.y[0], style, label=label)
    axes.plot(times, measured, "k.", label="measured")
    axes.set(xlabel="t", ylabel="angle", title="A pendulum fitted with exact derivatives")
    axes.legend()
    save("pendulum_fit")
