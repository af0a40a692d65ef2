"""Split conformal intervals, calibrated on the validation period.

Regions are grouped by how busy they are, so that coverage holds in the busy ones and not only on
average over thousands of empty cells. In each group the typical error is fitted as a function of
the forecast, and the interval is the forecast plus or minus a conformal quantile of that.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from flowprep import FlowError
from flowtrain._data.slots import Array, blocks
from flowtrain._scoring.errors import Rule
from flowtrain._scoring.truth import Forecast, Truth

_GROUP_VALUES = 1000  # with this many, a group's coverage is within about 2% of the level
_FITTED_VALUES = 20_000  # plenty for three coefficients
_BUSY_SHARE = 0.1


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise FlowError(f"--level {level:g}: give a share between 0 and 1, such as 0.9.")


class Calibration:
    """Bounds for one step ahead."""

    def __init__(self, forecasts: Array, actual: Array, channels: Array, level: float) -> None:
        """`forecasts` and `actual` are (observed validation slots, 2, nodes)."""
        self._terms = np.zeros((3, *forecasts.shape[1:]), np.float32)
        usual = np.where(channels[:, None], forecasts.mean(0), np.nan)
        for group in _groups(usual, len(forecasts)):
            made = forecasts[:, group].ravel()
            errors = np.abs(actual[:, group].ravel() - made)
            terms = _typical_error(made, errors)
            rank = math.ceil((len(errors) + 1) * level)
            if rank > len(errors):
                raise FlowError(
                    f"The validation period's {len(errors)} values are too few for --level "
                    f"{level:g}. Give a lower level, or fit with a longer --val."
                )
            quantile = np.partition(errors / _spread(terms, made), rank - 1)[rank - 1]
            self._terms[:, group] = (quantile * terms)[:, None]

    def bounds(self, forecast: Array) -> tuple[Array, Array]:
        """Lower and upper bounds for (..., 2, nodes)."""
        margin = _spread(self._terms, forecast)
        return (forecast - margin).clip(min=0), forecast + margin


def coverage(
    truth: Truth, forecast: Forecast, calibration: Calibration, rule: Rule
) -> dict[str, Any]:
    """The share of scored values inside their bounds, and the mean width, also in busy regions."""
    slots, places = rule.slots(truth), rule.places(truth)
    sums = np.zeros((3, places.shape[1]))
    for block in blocks(0, len(slots), 4 * places.size):
        actual = truth.counts[slots[block]]
        scored = rule.select(actual, places)
        lower, upper = calibration.bounds(forecast(slots[block]))
        inside = (lower <= actual) & (actual <= upper)
        for row, values in enumerate((scored, inside & scored, (upper - lower) * scored)):
            sums[row] += values.sum((0, 1), dtype=np.float64)
    flow = truth.training_mean.sum(0)
    busy = np.argsort(-flow)[: math.ceil(np.count_nonzero(flow) * _BUSY_SHARE)]
    return {**_shares(sums), "busy": {"regions": len(busy), **_shares(sums[:, busy])}}


def _shares(sums: Array) -> dict[str, float | None]:
    values, inside, width = map(float, sums.sum(1))
    if not values:
        return {"coverage": None, "width": None}
    return {"coverage": inside / values, "width": width / values}


def _groups(usual: Array, slots: int) -> list[Array]:
    """Masks of places whose usual flows lie within a factor of two, joined until large enough."""
    octave = np.floor(np.log2(usual.clip(min=2**-7)))
    present = np.isfinite(octave)
    groups: list[Array] = []
    pending = np.zeros(usual.shape, bool)
    for value in np.unique(octave[present])[::-1]:
        pending = pending | (octave == value)
        if pending.sum() * slots >= _GROUP_VALUES:
            groups.append(pending)
            pending = np.zeros(usual.shape, bool)
    if pending.any():
        groups.append(pending | groups.pop() if groups else pending)
    return groups


def _typical_error(made: Array, errors: Array) -> Array:
    """a, b and c in |error| = a + b sqrt(forecast) + c forecast: a floor, counting noise, drift."""
    from scipy.optimize import nnls

    chosen = np.random.default_rng(0).integers(len(made), size=_FITTED_VALUES)
    if len(made) > _FITTED_VALUES:
        made, errors = made[chosen], errors[chosen]
    weight = 1 / np.sqrt(made.astype(np.float64) + 1)
    design = np.stack([np.ones_like(made), np.sqrt(made), made], axis=1)
    terms: Array = nnls(design * weight[:, None], errors * weight)[0]
    terms[0] = max(terms[0], 0.05 * errors.mean(), 1e-6)
    return terms


def _spread(terms: Array, forecast: Array) -> Array:
    spread: Array = terms[0] + terms[1] * np.sqrt(forecast) + terms[2] * forecast
    return spread
