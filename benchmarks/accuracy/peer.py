"""The peer: one LightGBM model for all regions and both channels, on lags and the calendar.

It has the same periods as a run, stops early on validation, and is then fitted again with the
validation days, as Pulse is.
"""

import time

import numpy as np

import flowprep
import flowtrain
from benchmarks.accuracy.case import Result, Trial
from benchmarks.accuracy.scorer_check import token_run
from benchmarks.accuracy.sets import CITY_SETS

_ROWS = 1_000_000  # of training, drawn at random where there are more
_PARAMETERS = {
    "objective": "l2",  # Poisson overshoots on sparse counts, or is far slower
    "metric": "rmse",
    "learning_rate": 0.07,
    "lambda_l2": 50,
    "num_leaves": 63,
    "min_data_in_leaf": 100,
    "feature_fraction": 0.7,
    "max_bin": 127,
    "num_threads": 1,
    "force_row_wise": True,
    "verbose": -1,
}


class Table:
    """Rows of (slot, channel, region), by their index into the flattened counts."""

    def __init__(self, partition: flowprep.Partition, validation: int) -> None:
        self.counts = partition.counts().astype(np.float32)
        self.counts[~partition.observed] = np.nan
        self.day = 1440 // partition.slot_minutes
        self.weekday = (partition.times.astype("datetime64[D]").astype(int) + 3) % 7
        self.holiday = partition.holidays(partition.times)
        self.mean = np.nanmean(self.counts[:validation], 0)
        self.city = self.counts.sum(2)
        self.first_flow = (np.nansum(self.counts, 1).cumsum(0) == 0).sum(0)  # a slot, by region
        factors = partition.factors(partition.times - np.timedelta64(1, "D"))  # yesterday's
        self.weather = [] if factors is None else factors.values.T

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Of the observed slots, in the regions that have had a trip before. Others get zero."""
        started = self.first_flow < np.arange(start, stop)[:, None, None]
        wanted = ~np.isnan(self.counts[start:stop]) & started
        return np.flatnonzero(wanted) + start * self.mean.size

    def features(self, rows: np.ndarray) -> np.ndarray:
        slot, channel, region = np.unravel_index(rows, self.counts.shape)
        day, week = self.day, 7 * self.day

        def lag(back: int, of: np.ndarray = channel) -> np.ndarray:
            return np.where(slot >= back, self.counts[(slot - back).clip(0), of, region], np.nan)

        def mean(lags: range) -> np.ndarray:
            values = np.ma.masked_invalid([lag(back) for back in lags])
            return values.mean(0).filled(np.nan)

        lags = (*range(1, 7), day - 1, day, day + 1, 2 * day, week - 1, week, week + 1, 2 * week)
        columns = [
            region,  # the one categorical feature
            *(lag(back) for back in lags),
            *(lag(back, 1 - channel) for back in (1, 2)),
            mean(range(1, 13)),
            mean(range(day, week + 1, day)),
            mean(range(week, 4 * week + 1, week)),
            self.city[slot - 1, channel],
            self.mean[channel, region],
            self.mean[1 - channel, region],
            channel,
            slot % day,
            self.weekday[slot],
            self.holiday[slot],
            *(factor[slot] for factor in self.weather),
        ]
        return np.stack(columns, 1, dtype=np.float32)


def measure_lightgbm(trial: Trial) -> Result:
    import lightgbm

    if trial.case.data not in CITY_SETS:
        raise ValueError("The peer is scored on all values, not by a paper's rule.")
    partition = flowprep.open_partition(trial.workspace, trial.case.data.name)
    run = token_run(trial.case.data, trial.workspace)
    scores = {
        period: flowtrain.evaluate(trial.workspace, run=run, period=period, on="regions").summary()
        for period in ("validation", "test")
    }
    validation, test = (
        int(np.searchsorted(partition.times, np.datetime64(each["period"]["start"])))
        for each in scores.values()
    )
    stop = test + scores["test"]["period"]["slots"]
    began, random = time.process_time(), np.random.default_rng(trial.seed)
    table, parameters = Table(partition, validation), _PARAMETERS | {"seed": trial.seed}

    def dataset(start: int, end: int, most: int) -> lightgbm.Dataset:
        rows = table.rows(start, end)
        rows = np.sort(random.choice(rows, min(most, len(rows)), replace=False))
        features, truth = table.features(rows), table.counts.flat[rows]
        return lightgbm.Dataset(features, truth, categorical_feature=[0])

    rounds = lightgbm.train(
        parameters,
        dataset(table.day, validation, _ROWS),
        num_boost_round=1000,
        valid_sets=[dataset(validation, test, _ROWS // 4)],
        callbacks=[lightgbm.early_stopping(30, verbose=False)],
    ).best_iteration
    model = lightgbm.train(parameters, dataset(table.day, test, _ROWS), num_boost_round=rounds)
    forecast, rows = np.zeros_like(table.counts), table.rows(test, stop)
    forecast.flat[rows] = model.predict(table.features(rows), num_threads=1).clip(min=0)
    errors = (forecast - table.counts)[test:stop].astype(np.float64)
    if np.isfinite(errors).sum() != scores["test"]["values"]:
        raise RuntimeError("LightGBM would be scored on other values than the runs are.")
    return {
        "rmse": [float(np.sqrt(np.nanmean(errors**2)))],
        "rounds": rounds,
        "cpu_seconds": time.process_time() - began,
    }
