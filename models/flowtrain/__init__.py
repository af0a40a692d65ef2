"""Forecasts of the flows in a flowprep workspace.

The names in `__all__` are public. Each loads on first use, so importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flowtrain._networks.batch import Batch, Target
    from flowtrain._networks.contract import Clock, Needs, Network, Problem
    from flowtrain._networks.presets import Preset, Training
    from flowtrain._runs.run import Run, open_run
    from flowtrain._steps.evaluate import Evaluation, evaluate
    from flowtrain._steps.fit import fit
    from flowtrain._steps.models import models

__all__ = [
    "Batch",
    "Clock",
    "Evaluation",
    "Needs",
    "Network",
    "Preset",
    "Problem",
    "Run",
    "Target",
    "Training",
    "evaluate",
    "fit",
    "models",
    "open_run",
]

_HOMES = {
    "Batch": "_networks.batch",
    "Clock": "_networks.contract",
    "Evaluation": "_steps.evaluate",
    "Needs": "_networks.contract",
    "Network": "_networks.contract",
    "Preset": "_networks.presets",
    "Problem": "_networks.contract",
    "Run": "_runs.run",
    "Target": "_networks.batch",
    "Training": "_networks.presets",
    "evaluate": "_steps.evaluate",
    "fit": "_steps.fit",
    "models": "_steps.models",
    "open_run": "_runs.run",
}

if not TYPE_CHECKING:  # hidden, so that a type checker still catches a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'flowtrain' has no attribute {name!r}")
        return getattr(import_module(f"flowtrain.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
