import numpy as np
import pytest

from support.partitions import make_partition


@pytest.fixture
def city(cli):
    """A partition in ./flowdata: 4x1 cells, hourly, from 1 to 3 January 2024 in New York."""
    counts = np.ones((72, 2, 1, 4), int)
    return make_partition("flowdata", counts, slot_minutes=60, timezone="America/New_York")
