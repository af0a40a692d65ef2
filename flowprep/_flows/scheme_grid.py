"""`--scheme grid`: equal cells in longitude and latitude."""

from flowprep._base.errors import FlowError
from flowprep._flows.schemes import Division, SchemeOptions
from flowprep._flows.survey import Survey, no_coordinates
from flowprep._regions.grid import Grid, grid_of_cell_size
from flowprep._regions.regions import cell_regions


def divide(options: SchemeOptions, survey: Survey) -> Division:
    """Cells over `--bbox`, or over the records."""
    if not survey.has_coordinates:
        raise no_coordinates()
    if options.grid is not None and options.cell is None:
        return Division(cell_regions(Grid(*options.grid, options.bbox or survey.extent())))
    if options.cell is not None and options.grid is None:
        grid = grid_of_cell_size(options.bbox or survey.extent(), options.cell)
        return Division(cell_regions(grid))
    raise FlowError("Give the cells either by number, as in --grid 32x32, or by size: --cell 500m.")
