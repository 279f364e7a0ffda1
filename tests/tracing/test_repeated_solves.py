"""A repeated solve skips tracing only while nothing that the function read has changed."""

import functools
import sys
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

import psrk


def closure(patch):
    rate = 1.0

    def change():
        nonlocal rate
        rate = 2.0

    return lambda t, y: [rate], change


def array_in_a_dict(patch):
    table = {"rates": [np.ones(3)]}
    return lambda t, y: table["rates"][0][:1], lambda: table["rates"][0].fill(2)


def new_key(patch):
    table = {}
    return lambda t, y: [table.get("rate", 1.0)], lambda: table.update(rate=2.0)


def new_attribute(patch):
    options = SimpleNamespace()
    return lambda t, y: [getattr(options, "rate", 1.0)], lambda: setattr(options, "rate", 2.0)


def class_attribute(patch):
    class Model:
        rate = 1.0

        def __call__(self, t, y):
            return [self.rate]

    return Model(), lambda: setattr(Model, "rate", 2.0)


def new_class(patch):
    model, _ = class_attribute(patch)
    return model, lambda: setattr(model, "__class__", type("Fast", (type(model),), {"rate": 2.0}))


def keyword_default(patch):
    def f(t, y, *, rate=1.0):
        return [rate]

    return f, lambda: setattr(f, "__kwdefaults__", {"rate": 2.0})


def partial_keyword(patch):
    f = functools.partial(lambda t, y, rate: [rate], rate=1.0)
    return f, lambda: f.keywords.update(rate=2.0)


def module_loaded_again(patch):
    def load(rate):
        patch.setitem(sys.modules, "settings_of_the_user", module := ModuleType("settings"))
        module.rate = rate

    def f(t, y):
        import settings_of_the_user

        return [settings_of_the_user.rate]

    load(1.0)
    return f, lambda: load(2.0)


@pytest.mark.parametrize(
    "make",
    [
        closure,
        array_in_a_dict,
        new_key,
        new_attribute,
        class_attribute,
        new_class,
        keyword_default,
        partial_keyword,
        module_loaded_again,
    ],
)
def test_a_change_between_solves_takes_effect(make, monkeypatch):
    f, change = make(monkeypatch)

    def distance():
        return psrk.solve(f, (0, 1), [0], h=1, backend="jit").y_final[0]

    assert [distance(), distance()] == pytest.approx([1, 1])
    change()
    assert distance() == pytest.approx(2)


def test_other_args_or_another_state_are_not_mistaken_for_a_repeat():
    def f(t, y, k):
        return np.copysign(1, k) + 0 * y

    for k, y0 in [(0.0, [0]), (-0.0, [0]), (-0.0, [0, 0]), (-0.0, [0j, 0])]:
        sol = psrk.solve(f, (0, 1), y0, h=1, args=(k,), backend="jit")
        assert sol.y_final == pytest.approx([np.copysign(1, k)] * len(y0))
