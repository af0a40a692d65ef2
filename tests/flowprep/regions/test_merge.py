from itertools import combinations

import numpy as np
import pytest
from scipy.sparse import csr_array

from flowprep import Grid
from flowprep._regions.merge import merge_units
from flowprep._regions.neighbours import shared_borders
from flowprep._regions.regions import cell_regions


def plain_merge(moves, adjacent, alpha, target, max_share):
    """The rule as written: look at every pair, merge the best, start again."""
    moves = moves - np.diag(np.diag(moves))
    flow = moves.sum(axis=0) + moves.sum(axis=1)
    groups = [[unit] for unit in range(len(moves))]
    while len(groups) > (target or 1):
        pairs = []
        for (i, one), (j, other) in combinations(enumerate(groups), 2):
            both = flow[one + other].sum()
            if not adjacent[np.ix_(one, other)].any() or both > max_share * flow.sum():
                continue
            exchanged = moves[np.ix_(one, other)].sum() + moves[np.ix_(other, one)].sum()
            similarity = 2 * exchanged / both if exchanged else 0
            if alpha is None or similarity > alpha:
                pairs.append((-similarity, (0, 0) if exchanged else (both, len(one + other)), i, j))
        if not pairs:
            break
        *_, i, j = min(pairs)
        groups[i] += groups.pop(j)
    labels = np.empty(len(moves), int)
    for number, group in enumerate(groups):
        labels[group] = number
    return labels


def chain(count):
    return shared_borders(cell_regions(Grid(count, 1)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("alpha", "target", "max_share"),
    [(0.05, None, 1), (0.0, None, 0.3), (None, 4, 1), (None, 3, 0.25), (0.02, 9, 0.5)],
)
def test_equals_the_plain_rule(seed, alpha, target, max_share):
    # Small sparse counts, so that ties and neighbours without any exchange are common.
    moves = np.random.default_rng(seed).poisson([0.03, 0.1, 0.5, 3][seed], (20, 20))
    adjacent = shared_borders(cell_regions(Grid(5, 4)))
    merged = merge_units(
        csr_array(moves), adjacent, alpha=alpha, target=target, max_share=max_share
    )
    expected = plain_merge(moves, adjacent.toarray(), alpha, target, max_share)
    assert merged.labels.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("alpha", "labels"),
    [(8 / 9, [0, 1, 2]), (0.88, [0, 0, 1]), (0.2, [0, 0, 1]), (0.19, [0, 0, 0])],
)
def test_worked_example(alpha, labels):
    # S(0, 1) = 2 * 4 / (4 + 5). Then S({0, 1}, 2) = 2 * 1 / (9 + 1). The diagonal is ignored.
    moves = csr_array([[50, 3, 0], [1, 0, 1], [0, 0, 7]])
    merged = merge_units(moves, chain(3), alpha=alpha, target=None, max_share=1)
    assert merged.labels.tolist() == labels


def test_max_share_says_that_it_held_a_merge_back():
    moves = csr_array(np.ones((4, 4)))
    merged = merge_units(moves, chain(4), alpha=None, target=1, max_share=0.5)
    assert merged.labels.tolist() == [0, 0, 1, 1]
    assert merged.held_by_share
    assert not merge_units(moves, chain(4), alpha=None, target=2, max_share=1).held_by_share
