"""Writes `tests/formats/vN` for the current format version. Run it once, when the version rises.

The records are synthetic.
"""

import json
import tempfile
from contextlib import chdir
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

import flowprep
import flowtrain
from flowprep._workspace.manifest import FORMAT_VERSION

SMALL = {"pulse": {"width": 8, "blocks": 1, "rank": 2}, "deflow": {"filters": 4, "epoch_steps": 10}}


def write(root):
    flowprep.sample(".", rows=8000, days=10, kind="fixes")
    fixes = pd.read_csv("raw.csv", dtype=str)
    fixes.loc[5, "time"] = "never"
    flowprep.ingest(fixes, root)
    zones = gpd.read_file("zones.geojson")
    partition = flowprep.partition(root, zones=zones, grid="6x4", slot="2h", name="zones")
    days = pd.date_range("2024-04-01", periods=30)
    weather = pd.DataFrame({"date": days, "rain": np.arange(30) % 4 * 1.5})
    flowprep.enrich(root, weather=weather, holidays="NL")
    expected = {key: partition.summary()[key] for key in ("inflow", "outflow", "od")}
    for model, settings in SMALL.items():
        flowtrain.fit(root, model=model, settings=settings, epochs=2, horizon=2)
        forecast = flowtrain.predict(root, level=0.9).to_frame()
        expected[model] = forecast.select_dtypes("number").round(5).to_numpy().tolist()
    return expected


if __name__ == "__main__":
    folder = Path(__file__).resolve().parent / f"v{FORMAT_VERSION}"
    folder.mkdir()  # one that exists is never written again
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        (folder / "expected.json").write_text(json.dumps(write(folder / "workspace")) + "\n")
