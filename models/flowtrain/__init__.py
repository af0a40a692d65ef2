"""Forecasts of the flows in a flowprep workspace.

The names in `__all__` are public. Each loads on first use, so importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flowtrain._data.dataset import WindowDataset
    from flowtrain._networks.batch import Batch, Target
    from flowtrain._networks.contract import Clock, Needs, Network, Problem, Series
    from flowtrain._networks.presets import Preset, Training
    from flowtrain._runs.prediction import Prediction
    from flowtrain._runs.run import Run, open_run
    from flowtrain._steps.compare import compare
    from flowtrain._steps.evaluate import evaluate
    from flowtrain._steps.fit import fit
    from flowtrain._steps.models import models
    from flowtrain._steps.predict import predict
    from flowtrain._steps.result import Result
    from flowtrain._study.step import study

__all__ = [
    "Batch",
    "Clock",
    "Needs",
    "Network",
    "Prediction",
    "Preset",
    "Problem",
    "Result",
    "Run",
    "Series",
    "Target",
    "Training",
    "WindowDataset",
    "compare",
    "evaluate",
    "fit",
    "models",
    "open_run",
    "predict",
    "study",
]

_HOMES = {
    "Batch": "_networks.batch",
    "Clock": "_networks.contract",
    "Needs": "_networks.contract",
    "Network": "_networks.contract",
    "Prediction": "_runs.prediction",
    "Preset": "_networks.presets",
    "Problem": "_networks.contract",
    "Result": "_steps.result",
    "Run": "_runs.run",
    "Series": "_networks.contract",
    "Target": "_networks.batch",
    "Training": "_networks.presets",
    "WindowDataset": "_data.dataset",
    "compare": "_steps.compare",
    "evaluate": "_steps.evaluate",
    "fit": "_steps.fit",
    "models": "_steps.models",
    "open_run": "_runs.run",
    "predict": "_steps.predict",
    "study": "_study.step",
}

if not TYPE_CHECKING:  # hidden, so that a type checker still catches a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'flowtrain' has no attribute {name!r}")
        return getattr(import_module(f"flowtrain.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
