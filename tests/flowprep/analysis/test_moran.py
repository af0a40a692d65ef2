from itertools import combinations

import esda
import numpy as np
import pytest
from libpysal.weights import lat2W
from scipy import sparse

from flowprep._analysis.moran import find_clusters, moran_by_slot, row_standardised
from flowprep._analysis.permutation import enough_permutations, tail_shares


def lattice(rows, cols):
    return sparse.csr_array(lat2W(rows, cols, rook=False).sparse)


def test_all_slots_at_once_equal_esda_slot_by_slot():
    fields = np.random.default_rng(0).gamma(2, size=(4, 30))
    moran, local = moran_by_slot(fields, row_standardised(lattice(5, 6)))
    weights = lat2W(5, 6, rook=False)
    for slot, field in enumerate(fields):
        assert moran[slot] == pytest.approx(esda.Moran(field, weights, permutations=0).I)
        assert local[slot] == pytest.approx(esda.Moran_Local(field, weights, permutations=0).Is)


@pytest.mark.filterwarnings("ignore:The alternative hypothesis")
def test_without_ties_a_p_value_is_twice_esdas_one_sided_one():
    field = np.random.default_rng(0).normal(size=36) + np.arange(36) / 12
    theirs = esda.Moran_Local(field, lat2W(6, 6, rook=False), permutations=9_999, seed=1)
    ours = find_clusters(field, lattice(6, 6), 99_999, 0)
    assert ours.p_values / 2 == pytest.approx(theirs.p_sim, abs=0.02)
    found = ours.codes > 0
    assert found.any()
    assert (ours.codes[found] == theirs.q[found]).all()


def test_with_ties_the_tails_equal_those_of_every_possible_draw():
    field, neighbours = np.array([0, 0, 1, 0, 0, 3, 0, 1, 0, 0, 0, 2]) / 10, lattice(3, 4)
    above, below = tail_shares(field, neighbours, 199_999, 0)
    for unit, actual in enumerate(neighbours @ field):
        others, size = np.delete(field, unit), neighbours[[unit]].nnz
        sums = np.array([sum(draw) for draw in combinations(others, size)]).round(9)
        assert above[unit] == pytest.approx(np.mean(sums >= round(actual, 9)), abs=0.005)
        assert below[unit] == pytest.approx(np.mean(sums <= round(actual, 9)), abs=0.005)


@pytest.mark.parametrize(
    "field",
    [
        np.full(1250, 3.0),
        0.3 + np.random.default_rng(0).normal(size=1250) * 1e-16,
        np.eye(1250)[600],
        np.random.default_rng(0).poisson(0.01, 1250),
        np.random.default_rng(0).normal(size=1250),
    ],
    ids=["constant", "rounding", "one trip", "a quiet night", "noise"],
)
def test_a_field_without_structure_has_no_clusters(field):
    assert not find_clusters(field.astype(float), lattice(25, 50), 50_999, 0).codes.any()


def test_the_default_permutations_find_one_small_hot_spot_that_999_miss():
    field = np.random.default_rng(0).normal(size=(25, 50))
    field[10:13, 20:23] += 6
    neighbours, centre = lattice(25, 50), 11 * 50 + 21
    enough = find_clusters(field.ravel(), neighbours, enough_permutations(1250, 0.05), 0)
    assert enough.labels[centre] == "high-high"
    assert not find_clusters(field.ravel(), neighbours, 999, 0).codes.any()


def test_the_seed_fixes_the_p_values():
    field = np.random.default_rng(0).normal(size=30)
    first, again, other = (find_clusters(field, lattice(5, 6), 999, s).p_values for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()
