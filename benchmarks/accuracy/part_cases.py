"""What each part of the default model is worth. No case here scores a set's test period."""

import numpy as np

from benchmarks.accuracy.case import Case
from benchmarks.accuracy.sets import CITY_SETS, GREEN_TAXIS, NYC_TAXI, PUBLISHED_SETS, DataSet
from benchmarks.accuracy.tables import NOT_MEASURED, excess, table, values

_SETS = (*PUBLISHED_SETS, *CITY_SETS)
_SEEDS = (0, 1)
_SHORT = {"refit": 0, "budget": 1}

# What is taken away, by which settings, and on which sets it has anything to work with.
PARTS = {
    "network": ("The network", {"max_steps": 1, "learning_rate": 1e-9}, _SETS),
    "muon": ("Muon (AdamW alone)", {"without": "muon"}, _SETS),
    "mixing": ("The exchange between regions", {"without": "mixing"}, _SETS),
    "neighbours": ("Neighbours", {"without": "neighbours"}, _SETS),
    "days": ("Single days", {"without": "days"}, _SETS),
    "levels": ("Levels, and the city's surprise", {"without": "levels"}, _SETS),
    "od": ("Trips under way (OD)", {"without": "od"}, CITY_SETS),
    "holidays": ("Holidays", {"without": "holidays"}, (NYC_TAXI, GREEN_TAXIS)),
}


def _case(name: str, data: DataSet, changes: dict) -> Case:
    settings = _SHORT | changes
    return Case(f"parts/{data.name}/{name}", data, "pulse", _SEEDS, settings, period="validation")


WHOLE = {data.name: _case("whole", data, {}) for data in _SETS}
WITHOUT = {
    label: {data.name: _case(name, data, changes) for data in chosen}
    for name, (label, changes, chosen) in PARTS.items()
}


def _row(label: str, shares: dict[str, float | None], sign: str = "+") -> list[str]:
    if None in shares.values():
        return [label, *[NOT_MEASURED] * (len(_SETS) + 1)]
    cells = [f"{100 * shares[name]:{sign}.1f}" if name in shares else "" for name in WHOLE]
    return [label, *cells, f"**{100 * np.mean(list(shares.values())):{sign}.2f}**"]


def _between_seeds(case: Case) -> float | None:
    found = values(case)
    return abs((found[0] / found[1]).mean() - 1) if len(found) > 1 else None


def _parts() -> str:
    rows = [
        _row(label, {name: excess(case, WHOLE[name]) for name, case in cases.items()})
        for label, cases in WITHOUT.items()
    ]
    noise = {name: _between_seeds(case) for name, case in WHOLE.items()}
    rows.append(_row("*Between two seeds*", noise, sign=""))
    return table(["Without", *(data.title for data in _SETS), "Mean"], rows)


CASES = [*WHOLE.values(), *(case for cases in WITHOUT.values() for case in cases.values())]
TABLES = {"parts": _parts}
