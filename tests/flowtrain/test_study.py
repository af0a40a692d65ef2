import geopandas
import numpy as np
import pandas as pd
import pytest
from tobler.area_weighted import area_interpolate

import flowprep
import flowtrain
from flowprep import Workspace
from flowtrain._data.shapes import shares
from support.problems import Linear
from support.stored_trips import BBOX, random_trips, random_zones, store_trips


def test_a_study_resumes_and_scores_every_partition_on_the_common_regions(cli, caplog):
    store_trips("flowdata", random_trips(6000, days=12), block=6000)
    flowprep.partition(zones=random_zones(), zone_id="zone_id", slot="4h", name="mine")
    flags = {"grid": ["2x2", "4x4"], "regions": [11], "partition": ["mine"], "common": "4x4"}
    flags |= {"bbox": BBOX, "epochs": 2, "model": Linear}
    steps = []

    def loss(self, batch, target):
        steps.append(self.problem.nodes)
        if steps.count(16) == 3 and steps[-1] == 16:
            raise KeyboardInterrupt
        return flowtrain.Network.loss(self, batch, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Linear, "loss", loss)
        patch.setattr("flowtrain._runs.results.plot_loss", lambda *_: None)
        with pytest.raises(KeyboardInterrupt):
            flowtrain.study(**flags, settings={"epoch_steps": 2})
        result = flowtrain.study(**flags, settings={"epoch_steps": 2})
    assert (steps.count(4), steps.count(16)) == (4, 5)  # only the interrupted step was repeated
    assert "learned from flows that include the test" not in caplog.text
    manifest = Workspace.open().manifest
    assert (list(manifest["studies"]), manifest["current"]["partition"]) == (["study"], "mine")

    table = result.to_frame().set_index("partition")
    assert set(table.index) == {"grid-2x2", "grid-4x4", "self-organized-11", "mine"}
    assert table.common_validation_rmse.is_monotonic_increasing
    assert table.moran.notna().all()
    fine = table.loc["grid-4x4"]
    assert (fine.common_rmse, fine.common_skill) == pytest.approx((fine.rmse, fine.skill))
    validation = flowtrain.open_run(name="study.grid-4x4").summary()["validation"]
    assert fine.common_validation_rmse == pytest.approx(validation["rmse"])
    coarse = flowtrain.open_run(name="study.grid-2x2").preds
    truth = flowprep.open_partition(name="study.common").raster()[-len(coarse) :]
    error = coarse.repeat(2, 2).repeat(2, 3) / 4 - truth
    assert table.common_rmse["grid-2x2"] == pytest.approx(np.sqrt((error**2).mean()), rel=1e-3)
    assert len(pd.read_csv(result.summary()["outputs"][0])) == 4

    again = ("flowtrain", "study", "--grid", "2x2")
    assert "at least two" in cli.refuses(*again)
    assert "not a grid size" in cli.refuses(*again, "--grid", "3")
    assert "other flags" in cli.refuses(*again, "--grid", "3x3", "--name", "study")


def test_area_shares_equal_toblers_and_lines_and_points_keep_their_totals():
    sources, targets = random_zones(9, crs="EPSG:6933"), random_zones(5, seed=1, crs="EPSG:6933")
    sources["trips"] = np.arange(9.0)
    expected = area_interpolate(sources, targets, extensive_variables=["trips"]).trips
    np.testing.assert_allclose(shares(sources, targets) @ sources.trips, expected, rtol=1e-5)
    for inside in (sources.centroid, sources.centroid.buffer(100).boundary):
        totals = shares(geopandas.GeoDataFrame(geometry=inside), targets).sum(axis=0)
        np.testing.assert_allclose(totals, 1)
