"""Workspaces written by each format version still open whole, and forecast as they did."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import flowprep
import flowtrain
from flowprep._workspace.manifest import FORMAT_VERSION


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def expected(request, cli):
    folder = Path(__file__).parent / f"v{request.param}"
    shutil.copytree(folder / "workspace", "flowdata")
    return json.loads((folder / "expected.json").read_text())


def test_records_rejects_and_flows_are_all_there(cli, expected):
    found = cli.json("flowprep", "info", "--rejects")
    assert found["records"]["rows_kept"] == 7999
    assert [row["reason"] for row in found["reject_rows"]] == ["bad_time"]
    stored = flowprep.open_partition()
    counts, od, raster = stored.counts(), stored.od_table(), stored.raster()
    assert counts.sum((0, 2)).tolist() == [expected["inflow"], expected["outflow"]]
    assert stored.od_matrix().sum() == expected["od"]
    assert stored.factors(stored.times).names == ("rain",)

    again = flowprep.partition(update=True)
    assert (again.counts() == counts).all()
    assert again.od_table() == od
    np.testing.assert_allclose(again.raster(), raster)
    assert flowprep.partition(scheme="taz", flow="crossings").counts().any()


@pytest.mark.parametrize("run", ["pulse", "deflow"])
def test_a_run_forecasts_as_it_did(cli, expected, run):
    forecast = flowtrain.predict(run=run, level=0.9).to_frame().select_dtypes("number")
    assert np.ptp(expected[run]) > 0
    np.testing.assert_allclose(forecast, expected[run], atol=1e-3)
    scores = cli.json("flowtrain", "evaluate", "--run", run)["metrics"]
    assert scores == pytest.approx(flowtrain.open_run(name=run).metrics)
    assert flowprep.lisa("preds.npy", run=run, permutations=99).lisa_correlation is not None
