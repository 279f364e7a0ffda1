"""Problems as users write them, and an independent integrator to check psrk's against."""

import numpy as np

import psrk

BACKENDS = ["jit", "python"]


def oscillator(t, y):
    return [y[1], -y[0]]


def radius(t, y):
    return y[0] ** 2 + y[1] ** 2


def pendulum(t, y):
    x, p = y
    return [p + np.cos(x) / 6, (p / 6 - 1) * np.sin(x)]


def pendulum_energy(t, y):
    return y[1] ** 2 / 2 - (1 - y[1] / 6) * np.cos(y[0])


def rigid_body(t, w):
    return [-w[1] * w[2], w[0] * w[2], -w[0] * w[1] / 3]


def toda(t, y):
    x, p = np.split(y, 2)
    return np.concatenate([p, np.exp(np.roll(x, 1) - x) - np.exp(x - np.roll(x, -1))])


def event(function, **attributes):
    vars(function).update(attributes)
    return function


def textbook_run(f, method, t0, y0, h, steps):
    """Every step of the method's definition, in long double; implicit stages by iteration."""
    a, b, c = psrk.method(method).coefficients(np.longdouble)
    sweeps = 1 if psrk.method(method).is_explicit else 60
    states = [np.array(y0, np.longdouble)]
    for n in range(steps):
        y, k = states[-1], np.zeros((len(b), len(y0)), np.longdouble)
        for i in list(range(len(b))) * sweeps:
            k[i] = f(t0 + n * h + c[i] * h, y + h * (a[i] @ k))
        states.append(y + h * (b @ k))
    return np.array(states, float).T


def slope(xs, ys):
    return np.polyfit(np.log(xs), np.log(np.abs(ys)), 1)[0]


def kepler(t, y):
    pull = -((y[0] ** 2 + y[1] ** 2) ** -1.5)
    return [y[2], y[3], y[0] * pull, y[1] * pull]


def kepler_energy(t, y):
    return (y[2] ** 2 + y[3] ** 2) / 2 - 1 / np.sqrt(y[0] ** 2 + y[1] ** 2)


def kepler_orbit(e, t=0.0):
    """From Kepler's equation, in long double. It starts at the farthest point; the period is 2π."""
    e, t = np.longdouble(e), np.asarray(t, np.longdouble)
    low, high = t - 1, t + 1
    for _ in range(80):
        angle = (low + high) / 2
        is_past = angle + e * np.sin(angle) > t
        low, high = np.where(is_past, low, angle), np.where(is_past, angle, high)
    sin, cos, minor = np.sin(angle), np.cos(angle), np.sqrt(1 - e * e)
    return np.array([cos + e, minor * sin, -sin / (1 + e * cos), minor * cos / (1 + e * cos)])
