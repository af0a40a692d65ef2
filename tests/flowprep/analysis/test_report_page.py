"""The report in a real browser."""

import shutil

import geopandas
import numpy as np
import pytest
import shapely
from playwright.sync_api import sync_playwright

import flowprep
from support.outputs import ODD_NAMES, add_run, noisy, zone_city
from support.partitions import make_partition

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("there is no chromium on PATH")
    with sync_playwright() as playwright:
        yield (running := playwright.chromium.launch(executable_path=chromium, args=QUIET))
        running.close()


@pytest.fixture
def open_report(browser, cli):
    """Opens the workspace's report. Any error, dialog or request fails the test."""
    # A reader far from the city must still see the city's wall time.
    page = browser.new_page(timezone_id="Pacific/Auckland", offline=True)
    page.set_default_timeout(120_000)
    faults, requests = [], []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))

    def open_(**flags):
        page.goto(flowprep.report(**flags).output.as_uri())
        assert faults == []
        page.wait_for_selector("body[data-state=complete]")
        return page

    yield open_
    page.close()
    assert faults == []
    assert [url for url in requests if not url.endswith("/flowdata/report.html")] == []


def point_at(page, figure, east=0.5, north=0.5):
    """Move the mouse to a share of a map's height from its centre, and return the tooltip."""
    plot = page.locator(f"#{figure} .plot")
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    x = box["x"] + box["width"] / 2 + (east - 0.5) * box["height"]
    page.mouse.move(x, box["y"] + (1 - north) * box["height"])
    return page.locator("#tooltip").text_content().split("\n")


def click(page):
    page.mouse.down()
    page.mouse.up()


def drawn(page, chart):
    return page.evaluate(f"document.getElementById('{chart}').data.map(trace => trace.y)")


def test_slider_click_and_forecast_show_the_stored_values(open_report):
    partition, od = zone_city(ODD_NAMES)
    pred = noisy(partition.raster(72))
    add_run(partition, pred, 72)
    page = open_report(title="<i>Cabs</i> & $x$")
    counts, ids = partition.counts(), partition.regions.ids.tolist()
    assert page.inner_text("h1") == page.title() == "<i>Cabs</i> & $x$"

    name, value = point_at(page, "flows-map", 0.1, 0.15)
    region = ids.index(name)
    assert partition.regions.geometry[region].distance(shapely.Point(982_500, 192_500)) < 1_500
    assert value == f"{counts[:, 0, region].sum():,} trips"
    click(page)
    assert page.inner_text("#selected") == f"Zone {name}"
    assert drawn(page, "series") == counts[:, :, region].T.tolist()
    arrivals = np.bincount(od["origin"][od["destination"] == region])
    assert page.locator(".rank span").first.inner_text().startswith(f"{arrivals.max()} (")
    assert page.locator(".rank").first.get_attribute("title").startswith(ids[arrivals.argmax()])

    before = page.inner_html("#flows-map .scatterlayer")
    page.check("input[name=flows-channel][value=outflow]")
    page.fill("#flows-slider", "51")
    assert page.inner_text("#flows-time") == "Tue 2024-01-02 01:30–02:00"
    assert page.inner_html("#flows-map .scatterlayer") != before
    assert point_at(page, "flows-map", 0.1, 0.15) == [name, f"{counts[51, 1, region]} trips"]

    for odd in ODD_NAMES:
        page.fill("#find", odd)
        assert page.inner_text("#selected") == f"Zone {odd}"

    assert "1.250" in page.inner_text("#scores")
    page.fill("#forecast-slider", "3")
    cell, value = point_at(page, "pred-map", 0.3, 0.4)
    row, col = map(int, cell.split("_"))
    assert float(value.split()[0]) == pytest.approx(pred[3, 0, row, col], abs=0.02)
    click(page)
    assert drawn(page, "forecast-series")[1] == pytest.approx(pred[:, 0, row, col], abs=0.01)
    assert "high-high" in page.inner_text("#clusters-pred .legend")

    point_at(page, "pred-map", 0.3, 0.4)
    page.mouse.down()
    point_at(page, "pred-map", 0.55, 0.6)
    page.mouse.up()
    page.wait_for_function("() => !document.querySelector('.dragcover')")
    assert point_at(page, "truth-map", 0.55, 0.6)[0] == cell  # the maps moved together
    assert page.inner_text("#forecast-title").endswith(cell)  # and a drag is no click


@pytest.mark.parametrize("kind", ["points", "lines", "none"])
def test_regions_without_area_can_be_clicked(open_report, kind):
    x = np.linspace(-74.0, -73.96, 9)
    shapes = {
        "points": shapely.points(x, x + 114.7),
        "lines": [shapely.LineString([(a, a + 114.7), (a + 0.005, a + 114.705)]) for a in x],
    }
    frame = geopandas.GeoDataFrame(geometry=shapes[kind], crs=4326) if kind in shapes else None
    counts = np.arange(4 * 2 * 9).reshape(4, 2, 9) * [[0], [1]]
    counts[:, :, 2] = 0  # a region without flow has no series in the page
    make_partition("flowdata", counts, zones=frame, channels=["outflow"])
    page = open_report()
    point_at(page, "flows-map", 0.49 if kind == "none" else 0.5)
    click(page)
    region = 5 if kind == "none" else 4
    assert page.inner_text("#selected") == f"Region {region}"
    assert drawn(page, "series") == [counts[:, 1, region].tolist()]
