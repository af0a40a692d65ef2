"""Parts of the default model that matter only in some situations. None scores a test period."""

import logging
from dataclasses import replace

import numpy as np

import flowprep
import flowtrain
from benchmarks.accuracy.case import Case, Result, Trial, fit_and_score
from benchmarks.accuracy.paper_cases import JERSEY_FORECAST
from benchmarks.accuracy.sets import CABS, JERSEY_CITY, MEXICO_CITY, NYC_BIKE, NYC_TAXI, DataSet
from benchmarks.accuracy.tables import change, mean, table

_SEEDS = (0, 1)
_FAR_STEPS, _FAR_ORIGINS = 24, 60


def _ending(data: DataSet, day: str, days: str) -> DataSet:
    """The same set, cut short, with periods of `days`."""
    return replace(
        data,
        name=f"{data.name}-{day}",
        title=f"{data.title}, before {day}",
        partition=lambda folder: data.partition(folder) | {"to": day},
        days=days,
    )


def _with_gaps(trial: Trial) -> Result:
    result = fit_and_score(trial)
    return result | {"rmse": trial.case.data.rmse(trial.evaluate(drop=0.2))}


def _hours_ahead(trial: Trial) -> Result:
    """The RMSE of all values in steps 2 to 24, from origins spread over the scored period."""
    result, period = fit_and_score(trial), trial.evaluate()["period"]
    partition = flowprep.open_partition(trial.workspace, trial.case.data.name)
    first = int(np.searchsorted(partition.times, np.datetime64(period["start"])))
    errors = []
    # Each origin would warn that the run has seen it. Without a last fit, it only chose an epoch.
    logging.disable(logging.WARNING)
    for origin in np.linspace(first, first + period["slots"] - _FAR_STEPS, _FAR_ORIGINS, dtype=int):
        at = str(partition.times[origin])
        made = flowtrain.predict(trial.workspace, run=trial.run, at=at, horizon=_FAR_STEPS)
        errors.append((made.forecast - partition.counts(origin, origin + _FAR_STEPS))[1:])
    logging.disable(logging.NOTSET)
    return result | {"rmse": [float(np.sqrt(np.mean(np.square(errors))))]}


# The situation in words, the settings that it is fitted with, and how it is scored.
_FULL = ("full", "Full budget", {"refit": 0}, {"period": "validation"})
_LATER = ("later", "Full budget, the days after validation", {}, {})
_SHORT = {"refit": 0, "budget": 1}
_NEXT = ("next", "One step", _SHORT, {"period": "validation"})
_GAPS = ("gaps", "20% of slots hidden", _SHORT, {"period": "validation", "measure": _with_gaps})
_FAR = ("far", "Steps 2 to 24", _SHORT, {"period": "validation", "measure": _hours_ahead})

# The summer that ends the whole set has few wet days.
_SPRING, _SPRING_FORECAST = (
    _ending(each, "2016-06-06", "28d") for each in (JERSEY_CITY, JERSEY_FORECAST)
)
_EARLIER = (_ending(MEXICO_CITY, "2012-08-11", "21d"), _ending(CABS, "2008-06-06", "3d"))
_NO_WEATHER = {"without": "factors"}

CHANGES = [
    ("No shuffled profiles", {"shuffles": 0}, _FULL, (NYC_BIKE, CABS)),
    ("No last fit", {"refit": 0}, _LATER, _EARLIER),
    ("No practice on gaps", {"gaps": 0}, _GAPS, (NYC_TAXI, NYC_BIKE)),
    ("No practice on far steps", {"far": 0}, _FAR, (NYC_TAXI, NYC_BIKE)),
    ("No weather (yesterday's)", _NO_WEATHER, _NEXT, (_SPRING,)),
    ("No weather (yesterday's)", _NO_WEATHER, _FAR, (_SPRING,)),
    ("No weather (a perfect forecast)", _NO_WEATHER, _NEXT, (_SPRING_FORECAST,)),
    ("No weather (a perfect forecast)", _NO_WEATHER, _FAR, (_SPRING_FORECAST,)),
    ("Twice the training", {"budget": 8, "passes": 60}, _FULL, (NYC_BIKE, CABS)),
]


def _case(data: DataSet, situation: tuple, changes: dict) -> Case:
    name, _, settings, scoring = situation
    variant = "".join(f"/{key}-{value}" for key, value in changes.items())
    name = f"situations/{data.name}/{name}{variant}"
    return Case(name, data, "pulse", _SEEDS, settings | changes, **scoring)


PAIRS = [
    (label, situation[1], _case(data, situation, {}), _case(data, situation, changes))
    for label, changes, situation, chosen in CHANGES
    for data in chosen
]


def _situations() -> str:
    rows = []
    for label, situation, whole, changed in PAIRS:
        digits = 2 if whole.data.per_channel else 4
        figures = [mean(each, digits=digits) for each in (whole, changed)]
        rows.append([label, situation, whole.data.title, *figures, change(changed, whole)])
    return table(["Change", "Situation", "Set", "RMSE before", "After", "Difference"], rows)


CASES = list({case.name: case for _, _, *pair in PAIRS for case in pair}.values())
TABLES = {"situations": _situations}
