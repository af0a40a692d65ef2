"""Moran's I, global and local, as esda defines it, for one field or for many slots at once."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, stats

from flowprep._analysis.permutation import tail_shares
from flowprep._base.arrays import Floats, Ints, Mask

FALSE_DISCOVERY_RATE = 0.05
# The first five are in the order of esda's quadrants 1 to 4, after "no cluster".
LABELS = ("not significant", "high-high", "low-high", "low-low", "high-low", "island")
_ISLAND = LABELS.index("island")


@dataclass(frozen=True)
class Clusters:
    """The local statistics of one field. A constant field has none: they are NaN."""

    field: Floats
    local: Floats
    p_values: Floats
    codes: Ints  # positions in LABELS

    @property
    def labels(self) -> NDArray[np.str_]:
        return np.array(LABELS)[self.codes]

    def counts(self) -> dict[str, int]:
        found = np.bincount(self.codes, minlength=len(LABELS))
        return dict(zip(LABELS, found.tolist(), strict=True))


def varies(fields: Floats) -> Mask:
    """Which fields (..., units) differ between units by more than rounding."""
    return np.asarray(np.ptp(fields, axis=-1) > 1e-9 * np.abs(fields).max(axis=-1))


def row_standardised(neighbours: sparse.csr_array) -> sparse.csr_array:
    sizes = np.diff(neighbours.indptr)
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(sizes, 1)) @ neighbours)


def moran_by_slot(fields: Floats, weights: sparse.csr_array) -> tuple[Floats, Floats]:
    """Global (slots,) and local (slots, units) values; NaN for a slot whose field is constant.

    With z the field less its mean, local I = (n - 1) z (W z) / sum(z^2), and
    global I = n / sum(W) * sum(z (W z)) / sum(z^2).
    """
    units = fields.shape[1]
    z = fields - fields.mean(axis=1, keepdims=True)
    squares = np.where(varies(fields), np.einsum("tu,tu->t", z, z), np.nan)
    shares = z * (weights @ z.T).T / squares[:, None]
    return shares.sum(axis=1) * units / weights.sum(), shares * (units - 1)


def find_clusters(
    field: Floats, neighbours: sparse.csr_array, permutations: int, seed: int
) -> Clusters:
    """Local Moran's I of one field, with the units that pass the false discovery rate labelled."""
    tested = np.diff(neighbours.indptr) > 0
    codes = np.where(tested, 0, _ISLAND)
    p_values = np.full(len(field), np.nan)
    if not varies(field):
        return Clusters(field, p_values.copy(), p_values, codes)

    local, quadrants = _esda_local(field, neighbours)
    z = (field - field.mean()) / field.std()
    above, below = tail_shares(z, neighbours, permutations, seed)
    p_values[tested] = np.minimum(2 * np.minimum(above, below), 1)[tested]
    found = np.zeros(len(field), dtype=bool)
    found[tested] = stats.false_discovery_control(p_values[tested]) <= FALSE_DISCOVERY_RATE
    # One huge value can lift the mean over neighbours that rank high. "Low" would then mislead.
    found &= (above < below) == (neighbours @ z > 0)
    return Clusters(field, local, p_values, np.where(found, quadrants, codes))


def _esda_local(field: Floats, neighbours: sparse.csr_array) -> tuple[Floats, Ints]:
    from esda import Moran_Local
    from libpysal.weights import WSP

    with warnings.catch_warnings():  # esda changes the process's warning filters
        weights = WSP(sparse.csr_matrix(neighbours)).to_W(silence_warnings=True)
        result = Moran_Local(field, weights, transformation="r", permutations=0)
    return result.Is, result.q
