"""What each part of the default model is worth, on the validation period."""

from benchmarks.accuracy.case import Case
from benchmarks.accuracy.paper_cases import JERSEY_FORECAST
from benchmarks.accuracy.sets import CABS, NYC_BIKE, NYC_TAXI, DataSet
from benchmarks.accuracy.tables import change, mean, table

_BOTH = (NYC_TAXI, NYC_BIKE)
_SHORT, _FULL = 1, 4  # budgets. What guards against overfitting shows only at the full one

# What is taken away, by which settings, on which sets, and at which budget.
PARTS = {
    "network": ("the network", {"max_steps": 1, "learning_rate": 1e-9}, _BOTH, _SHORT),
    "muon": ("Muon (AdamW alone)", {"without": "muon"}, _BOTH, _SHORT),
    "mixing": ("the exchange between regions", {"without": "mixing"}, _BOTH, _SHORT),
    "embeddings": ("embeddings of region and time", {"without": "embeddings"}, _BOTH, _SHORT),
    "neighbours": ("neighbours", {"without": "neighbours"}, _BOTH, _SHORT),
    "days": ("single days", {"without": "days"}, _BOTH, _SHORT),
    "levels": ("levels, and the city's surprise", {"without": "levels"}, _BOTH, _SHORT),
    "holidays": ("holidays", {"without": "holidays"}, (NYC_TAXI,), _SHORT),
    "smooth": ("the smoothed profile", {"without": "smooth"}, (CABS,), _SHORT),
    "factors": ("a perfect weather forecast", {"without": "factors"}, (JERSEY_FORECAST,), _SHORT),
    "shuffles": ("shuffled profiles", {"shuffles": 0}, (NYC_BIKE,), _FULL),
    "dropout": ("dropout", {"dropout": 0}, (NYC_BIKE,), _FULL),
}


def _case(name: str, data: DataSet, budget: int, changes: dict, seeds: tuple[int, ...]) -> Case:
    settings = {"refit": 0, "budget": budget, **changes}
    return Case(f"parts/{data.name}/{name}", data, "pulse", seeds, settings, period="validation")


WHOLE = {
    (data.name, budget): _case(
        f"whole-{budget}", data, budget, {}, (0, 1, 2) if budget == _SHORT else (0,)
    )
    for _, _, chosen, budget in PARTS.values()
    for data in chosen
}
WITHOUT = [
    (label, _case(name, data, budget, changes, (0,)), WHOLE[data.name, budget])
    for name, (label, changes, chosen, budget) in PARTS.items()
    for data in chosen
]


def _parts() -> str:
    rows = []
    for label, case, whole in WITHOUT:
        digits = 2 if case.data in _BOTH else 4
        figures = [mean(each, digits=digits, spread=True) for each in (whole, case)]
        rows.append(
            [label, case.data.title, case.settings["budget"], *figures, change(case, whole)]
        )
    return table(["Part", "Set", "Budget", "RMSE with", "Without", "Change"], rows)


CASES = [*WHOLE.values(), *(case for _, case, _ in WITHOUT)]
TABLES = {"parts": _parts}
