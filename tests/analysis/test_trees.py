import math

import pytest

from psrk._methods.conditions.trees import forest
from psrk.analysis import Tree, rooted_trees

# OEIS A000081
COUNTS = [1, 1, 2, 4, 9, 20, 48, 115, 286, 719, 1842, 4766, 12486, 32973]


def test_counts():
    assert [len(set(rooted_trees(n))) for n in range(1, 15)] == COUNTS


def test_order_four():
    trees = rooted_trees(4)
    assert list(map(str, trees)) == ["[• • •]", "[• [•]]", "[[• •]]", "[[[•]]]"]
    found = [(t.order, t.factorial, t.symmetry, t.labellings) for t in trees]
    assert found == [(4, 4, 6, 1), (4, 8, 1, 3), (4, 12, 2, 1), (4, 24, 1, 1)]


@pytest.mark.parametrize("n", [1, 5, 9])
def test_labellings_add_up(n):
    trees = rooted_trees(n)
    assert sum(t.labellings for t in trees) == math.factorial(n - 1)
    assert sum(math.factorial(n) // t.symmetry for t in trees) == n ** (n - 1)  # Cayley
    grown = forest(n)
    assert grown.factorial[grown.of_order(n)].tolist() == [t.factorial for t in trees]
    assert grown.symmetry[grown.of_order(n)].tolist() == [t.symmetry for t in trees]


def test_children_are_unordered():
    assert Tree(Tree(), Tree(Tree())) == Tree(Tree(Tree()), Tree())


def test_bad_input():
    for order in (0, 17):
        with pytest.raises(ValueError, match="from 1 to 16"):
            rooted_trees(order)
    with pytest.raises(TypeError, match="integer"):
        rooted_trees(2.0)
    with pytest.raises(TypeError, match="expected a Tree"):
        Tree([])
