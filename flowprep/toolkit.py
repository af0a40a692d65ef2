"""What a package built on flowprep, such as flowtrain, needs to behave like it."""

from flowprep._base.outputs import replacing, write_table
from flowprep._base.plots import new_figure, save_figure
from flowprep._base.progress import Progress
from flowprep._base.units import parse_duration

__all__ = ["Progress", "new_figure", "parse_duration", "replacing", "save_figure", "write_table"]
