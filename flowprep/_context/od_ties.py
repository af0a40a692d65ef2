"""The graph of each region's strongest origin-destination ties."""

import numpy as np
import pyarrow as pa
from scipy import sparse

from flowprep._base.errors import FlowError


def strongest_ties(od: pa.Table, regions: int, stop: int | None, top: int) -> sparse.csr_array:
    """Trips from each origin to its `top` other destinations, of those that arrived before `stop`.

    Of equally strong ties, the earlier region stays.
    """
    if top < 1:
        raise FlowError(f"top={top} keeps no tie. Give 1 or more.")
    origin, destination, trips, arrive = (
        od[name].to_numpy() for name in ("origin", "destination", "trips", "arrive")
    )
    counted = origin != destination
    if stop is not None:
        counted &= arrive < stop
    shape = (regions, regions)
    ends = (origin[counted], destination[counted])
    ties = sparse.csr_array((trips[counted].astype(np.float64), ends), shape)
    row = np.repeat(np.arange(regions), np.diff(ties.indptr))
    order = np.lexsort((ties.indices, -ties.data, row))
    kept = order[np.arange(len(row)) - ties.indptr[row] < top]
    return sparse.csr_array((ties.data[kept], (row[kept], ties.indices[kept])), shape)
