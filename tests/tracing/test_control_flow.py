"""Branches, loops and exceptions: compiled code does what Python does, or hands back."""

import dataclasses
import enum
import logging
import math
import random
import runpy
import warnings

import numpy as np
import pytest

import psrk
from psrk._compile.llvm import compile_function
from psrk._compile.prepare import prepare
from tracing.comparison import SPAN, assert_compiles, assert_slopes, refusal, scattered


class LostError(ValueError):
    def __init__(self, where):
        super().__init__(f"lost at {where:.2f}")


def chain_of_choices(t, y):
    if y[0] < -1:
        k: float = 3
    elif -0.5 <= y[0] < 0.5 and not y[1] > 1:
        k = -y[2]
    elif y[1] > 0 or y[2] > 0:
        return -y
    else:
        k = 0
    return [y[1] or 1, k * y[0], y[0] > 0 and y[2]]


def changes_in_place(t, y):
    rates, terms, named = np.zeros(3), [], {"a": 1}
    view = rates[1:]
    if y[0] > 0:
        view += y[:2]
        terms.append(y[1])
        named["a"] = y[2]
    else:
        y[1] = 5
        terms.append(2)
    return rates + y * terms[0] * named["a"]


def lists_of_different_lengths(t, y):
    positive = [x for x in y if x > 0]
    return sum(positive) + len(positive)


def writes_through_one_of_two_names(t, y):
    a, b = y.copy(), 2 * y
    target = a if y[0] > 0 else b
    target += 1
    return a * b


def writes_behind_a_choice(t, y):
    v = y
    if y[0] > 0:
        v = -y
    y[1] = 7
    return v


def chooses_an_array_that_one_path_changed(t, y):
    v = y.copy()
    if y[0] > 0:
        v[1] = 9
        chosen = v
    else:
        chosen = -v
    return chosen + v


def integers_on_one_path(t, y):
    out = np.array([0, 0, 0]) if y[0] > 0 else np.zeros(3)
    out[1] = 3 * y[1]
    return out


def count_depends_on_the_path(t, y):
    n = 1 if y[0] > 0 else 3
    return sum(y[i] for i in range(n)) + y[:n].prod()


def inner_functions(t, y):
    total = 0.0

    def add(x):
        nonlocal total
        if x < 0:
            return "skipped"
        total += x
        return "added"

    return [total if add(x) == "added" else -1 for x in y]


def iterator_is_used_once(t, y):
    values = iter(y)
    first = next(values) if t > y[0] else 0
    return first + next(values)


@dataclasses.dataclass
class Body:
    x: float

    def force(self):
        return -self.x


class Wall(Body):
    def __bounce(self):
        self.x = 2 - self.x

    def force(self):
        if self.x > 1:
            self.__bounce()
            return 3 * super().force()
        return super().force() + self.x**2


def falls_off_an_impossible_end(t, y):
    def half(x):
        if x > 0:
            return x
        elif x <= 0:
            return 0.0

    return 2 * half(y[0])


def check_speed(v):
    assert v < 1.5, f"too fast: {v}"


class Side(enum.IntEnum):
    LEFT, RIGHT = 0, 1


def asks_for_identity(t, y):
    is_far = True if y[0] > 1 else False  # noqa: SIM210
    side = Side.LEFT if y[1] < 0 else Side.RIGHT
    rates = {0: 2.0, 1: 3.0}
    return [is_far is True, side is Side.LEFT, rates[int(y[2] > 0)], (4, 5)[int(y[2] > 1 or t > 9)]]


def forgets_a_case(t, y):
    if y[0] > 1:
        k = 2
    elif y[0] < 0:
        k = 3
    return [k * y[0], 1]


def raises(t, y):
    if y[0] > 1.5:
        raise LostError(y[0])
    if y[0] < -1.5:
        raise ValueError("lost at %g" % y[0])  # noqa: UP031
    check_speed(y[1])
    return [math.sqrt(y[2] + 1), math.acos(y[1] / 1.8), 1 / (1 + math.exp(500 * y[0]))]


def checked_root(x):
    if x < -1:
        raise LostError(0)
    return math.sqrt(x)


def catches(t, y):
    total = 0
    for x in y:
        try:
            total += 1
            total += checked_root(x)
        except LostError:
            total -= 10
        except (KeyError, ValueError):
            total *= 2
        else:
            total += 0.5
        finally:
            total += x
    return total


def newton(t, y):
    anomaly, turns = y[0], 0
    while True:
        step = (anomaly - 0.4 * y[1] * math.sin(anomaly) - y[0]) / (
            1 - 0.4 * y[1] * math.cos(anomaly)
        )
        anomaly -= step
        if abs(step) < 1e-13:
            break
        if (turns := turns + 1) > 50:
            raise RuntimeError("no convergence")
    return anomaly


def fixed_point(t, y):
    x, before = y[:2], None
    for _ in range(1000):
        x = np.cos(x[::-1]) * 0.7 + 0.1 * y[2]
        if before is not None and np.linalg.norm(x - before) < 1e-14:
            return x
        before = x
    raise RuntimeError("no convergence")


def wraps_and_counts(t, y):
    angles, turns = 40 * y, 0
    for i in range(3):
        while abs(angles[i]) > np.pi:
            excess = math.copysign(2 * np.pi, angles[i])
            angles[i] -= excess
            turns += 1
        else:
            turns += 100
    return [*angles, turns]


def nested_loops(t, y):
    total, n = 0.0, 0
    while n < 3 * y[0]:
        n += 1
        if n == 2:
            continue
        term = y[1] ** 2 + n
        while term > 0.1:
            term /= 2
        total += term
    return total


EDGES = [-1.5, -1.1, -0.9, -0.5, -0.2, 0, 0.3, 0.7, 0.8, 1.2, 1.4]


def searches_a_list(t, y):
    for i in range(len(EDGES)):
        if y[0] < EDGES[i]:
            break
    else:
        return -1.0
    for edge in EDGES:
        if y[1] < edge:
            return edge * i
    return 0


def rows_under_a_mask(t, y):
    rows, out = np.column_stack([y, y[::-1]]), np.zeros((3, 2))
    near = y < 0.5
    x, v = rows[near].T
    out[near] = np.column_stack([v, -x]) / np.linalg.norm(rows[near], axis=1)[:, None]
    out[~near, 0] += rows[~near] @ [1, 2]
    out.T[:, y > 1] *= 2
    return out + rows[near].sum(axis=0) + np.sum(y[near] ** 2)


def rows_that_mix(t, y):
    chosen = y[y > 0]
    y[y > 0] = np.cumsum(chosen) + chosen[::-1]
    y[np.where(y < -1)[0]] = len(chosen)
    return y


TABLE = np.arange(2.0)


def looks_up_under_a_mask(t, y):
    out, inside = np.zeros(3), (y > 0) & (y < 1)
    out[inside] = np.interp(y[inside], TABLE, TABLE**2) + np.take(
        TABLE, (2 * y[inside]).astype(int)
    )
    return out


@pytest.mark.parametrize(
    "function",
    [
        chain_of_choices,
        changes_in_place,
        lists_of_different_lengths,
        writes_through_one_of_two_names,
        writes_behind_a_choice,
        chooses_an_array_that_one_path_changed,
        integers_on_one_path,
        count_depends_on_the_path,
        inner_functions,
        iterator_is_used_once,
        lambda t, y: Wall(y[0]).force(),
        lambda t, y: np.vectorize(lambda x: x if x > 0 else 0.0)(y),
        lambda t, y: y if any(x > 1 for x in y) or max(y, key=abs) < 0 else 1j * y,
        falls_off_an_impossible_end,
        asks_for_identity,
        forgets_a_case,
        raises,
        catches,
        newton,
        fixed_point,
        wraps_and_counts,
        nested_loops,
        searches_a_list,
        rows_under_a_mask,
        rows_that_mix,
        looks_up_under_a_mask,
    ],
)
def test_agrees_with_python(function):
    assert_compiles(function, scattered(3))


@pytest.mark.parametrize("function", [newton, fixed_point, nested_loops, rows_under_a_mask])
def test_derivatives_go_through_loops_and_branches(function):
    assert_slopes(function, scattered(3, count=8))


def test_gradient_through_a_loop():
    def energy(q, p):
        root = 1.0
        while abs(root * root - q * p) > 1e-15:
            root = (root + q * p / root) / 2
        return root

    assert psrk.hamiltonian(energy, 1).rhs(0, [4, 0.5]) == pytest.approx([2**0.5, -(2**0.5) / 8])


def walls(t, y):
    force = np.zeros(50)
    push = np.zeros(2)
    for i, x in enumerate(y):
        if abs(x) < 1:
            continue
        if x > 0:
            force[i] = 1 - x
            push = push + np.array([x, 1])
        else:
            force[i] = -1 - x
        push += 0.1
    return force + [x if x > 0 else 0 for x in y] + sum(x * x for x in y if x < 0) + push[0]


def test_branches_in_a_loop_cost_their_sum():
    assert len(assert_compiles(walls, scattered(50, count=8)).program.nodes) < 50 * 40


def random_block(rng, depth, in_loop=False):
    def value():
        a, b = rng.choice("abc"), rng.choice(["a", "b", "c", "y[0]", "out[1]", "0.5", "2"])
        return rng.choice(
            [
                *(f"{a} - 0.7 * {b}", f"math.sin({a} * 3 + {b})", f"math.log(abs({a}) + {b} + 1)"),
                *(f"({a} if {b} > 0.31 else -{b})", f"np.interp({a}, X, X**3)", f"X[int(2 * {a})]"),
            ]
        )

    def test():
        first = f"{rng.choice('abc')} {rng.choice('<>')} {rng.uniform(-1, 1)}"
        return rng.choice(
            [first, f"not {first}", f"{first} and -1.1 < b < 1.1", f"{first} or c > 1.1"]
        )

    def inner(in_loop=in_loop):
        return [f"    {line}" for line in random_block(rng, depth - 1, in_loop)]

    lines = []
    for _ in range(rng.randint(1, 3)):
        kind = rng.choice(
            ["set", "store", *["if", "else", "for", "while", "try", "end"] * (depth > 0)]
        )
        if kind in ("set", "store"):
            target = rng.choice("abc") if kind == "set" else f"out[{rng.randrange(2)}]"
            lines.append(f"{target} = {value()}")
        elif kind in ("if", "else"):
            lines += [f"if {test()}:", *inner(), *(["else:", *inner()] if kind == "else" else [])]
        elif kind == "for":
            lines += [f"for _ in range({rng.choice([2, 10])}):", *inner(True)]
        elif kind == "while":
            name = f"left{depth}"
            lines += [f"{name} = y[1]", f"while {name} > 0:", f"    {name} -= 0.7", *inner(True)]
        elif kind == "try":
            lines += ["try:", *inner(), "except ValueError:", *inner()]
        else:
            ends = ["return out + a", "raise ValueError", *["break", "continue"] * in_loop]
            lines += [f"if {test()}:", f"    {rng.choice(ends)}"]
    return lines


def defined(source, path):
    path.write_text(f"import math\nimport numpy as np\nX = np.linspace(-2, 2, 9)\n{source}\n")
    return runpy.run_path(str(path))["f"]


@pytest.mark.parametrize("seed", range(24))
def test_random_programs(seed, tmp_path):
    lines = [
        "a, b, c = y",
        "out = np.zeros(2)",
        *random_block(random.Random(seed), 2),
        "return out + a + b * c",
    ]
    function = defined("def f(t, y):\n    " + "\n    ".join(lines), tmp_path / "program.py")
    assert_compiles(function, scattered(3, 1.5), tolerance=1e-8)


def test_without_its_source_or_with_another(tmp_path):
    lines = ["x = 9 * y[0]", "while x > 1: x -= 1", "return x if y[1] > 0 else 2"]
    source = "\n    ".join(["def f(t, y):", *lines])
    function = defined(source, tmp_path / "edited.py")
    (tmp_path / "edited.py").write_text((tmp_path / "edited.py").read_text().replace("2\n", "3\n"))
    assert_compiles(function, scattered(2))
    names = {}
    exec("def f(t, y):\n    return [x if x > 0 else 0 for x in y]", names)
    assert_compiles(names["f"], scattered(3))
    assert "Define it in a file" in str(refusal(names["f"], np.ones(20)))


LOG = logging.getLogger(__name__)


def speaks(t, y):
    if y[0] > 1:
        print(f"at {y[0]:.1f}")
        LOG.info("far")
        warnings.warn("far", stacklevel=1)
    return y


def never_ends(t, y):
    x = y[0]
    while x > 1:
        x += 1
    return [x, 1]


def catches_division(t, y):
    try:
        return [1 / float(y[0] - 2), 1]
    except ZeroDivisionError:
        return [0, 0]


@pytest.mark.parametrize("function", [speaks, never_ends, catches_division])
def test_what_is_left_to_python_makes_all_of_its_lane_nan(function):
    traced = prepare(function, (0, 1), np.array([-0.1, 1.0]), ())
    found = compile_function(traced.program, 2)(0, [[2, 0.5], [1, 1]])
    assert traced.hands_back
    assert np.isnan(found[:, 0]).all()
    assert found[:, 1].tolist() == list(function(0, [0.5, 1]))


def test_what_the_result_is():
    def prepared(function):
        return prepare(function, SPAN, np.ones(2), ())

    assert not prepared(chain_of_choices_on_two).hands_back
    assert prepared(lambda t, y: y[0] > 1 or t > 2).is_boolean
    assert prepared(lambda t, y: True if y[0] > 1 else False).is_boolean  # noqa: SIM210
    assert not prepared(lambda t, y: 1.0 * (y[0] > 1)).is_boolean


def chain_of_choices_on_two(t, y):
    return chain_of_choices(t, np.append(y, t))


def test_a_reused_output_array_under_a_branch():
    out = np.zeros(2)

    def fills(t, y):
        if y[0] > 0:
            out[:] = y
        else:
            out[0], out[1] = 1, 2
        return out

    def remembers(t, y):
        if y[0] > -1e9:
            out[:] = y
        return out

    assert_compiles(fills, scattered(2))
    assert "keeps state" in str(refusal(remembers, np.ones(2)))
