"""From raw mobility records to flows, OD matrices, rasters and spatial statistics.

The names in `__all__` and in `flowprep.toolkit` are public. Each loads on first use, so importing
the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flowprep._analysis.info import info
    from flowprep._analysis.lisa import lisa
    from flowprep._analysis.report.build import report
    from flowprep._base.errors import FlowError
    from flowprep._exchange.export import export
    from flowprep._exchange.importing.step import import_flows
    from flowprep._flows.build import partition
    from flowprep._flows.catalogue import remove_partition, use_partition
    from flowprep._flows.enrich import enrich
    from flowprep._flows.partition import Partition, open_partition
    from flowprep._records.ingest import ingest
    from flowprep._regions.grid import Grid
    from flowprep._regions.regions import Regions
    from flowprep._sample.write import sample
    from flowprep._workspace.workspace import Workspace

__version__ = "0.1.0"

__all__ = [
    "FlowError",
    "Grid",
    "Partition",
    "Regions",
    "Workspace",
    "enrich",
    "export",
    "import_flows",
    "info",
    "ingest",
    "lisa",
    "open_partition",
    "partition",
    "remove_partition",
    "report",
    "sample",
    "use_partition",
]

_HOMES = {
    "FlowError": "_base.errors",
    "Grid": "_regions.grid",
    "Partition": "_flows.partition",
    "Regions": "_regions.regions",
    "Workspace": "_workspace.workspace",
    "enrich": "_flows.enrich",
    "export": "_exchange.export",
    "import_flows": "_exchange.importing.step",
    "info": "_analysis.info",
    "ingest": "_records.ingest",
    "lisa": "_analysis.lisa",
    "open_partition": "_flows.partition",
    "partition": "_flows.build",
    "remove_partition": "_flows.catalogue",
    "report": "_analysis.report.build",
    "sample": "_sample.write",
    "use_partition": "_flows.catalogue",
}

if not TYPE_CHECKING:  # hidden, so that a type checker still catches a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'flowprep' has no attribute {name!r}")
        return getattr(import_module(f"flowprep.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
