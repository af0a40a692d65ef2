"""How large the report is, and how soon it is usable, for 981 synthetic zones over a month.

Run it with `python benchmarks/report_page.py`. It needs Playwright, and chromium on PATH.
"""

import shutil
import statistics
import tempfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from playwright.sync_api import sync_playwright

import flowprep

ZONES, DAYS, TRIPS, REPEATS = 981, 31, 3_000_000, 3
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def write_report(folder: Path) -> Path:
    random, city = np.random.default_rng(0), shapely.box(-122.52, 37.70, -122.36, 37.82)
    seeds = random.uniform(city.bounds[:2], city.bounds[2:], (ZONES, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=city))
    ids = np.arange(ZONES).astype(str)
    zones = geopandas.GeoDataFrame(
        {"id": ids}, geometry=shapely.intersection(cells, city), crs=4326
    )
    pull = random.lognormal(size=ZONES)
    starts = np.datetime64("2024-01-01T00:00:00") + random.integers(0, DAYS * 86_400 - 600, TRIPS)
    origin, destination = random.choice(ids, (2, TRIPS), p=pull / pull.sum())
    trips = {
        "start_time": starts,
        "end_time": starts + 600,
        "start_id": origin,
        "end_id": destination,
    }
    flowprep.ingest(pd.DataFrame(trips), folder)
    flowprep.partition(folder, scheme="taz", zones=zones, zone_id="id")
    return flowprep.report(workspace=folder).output


def time_opening(report: Path) -> list[tuple[float, float]]:
    """Seconds until the flows can be explored, and until every section is drawn."""
    times = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        for _ in range(REPEATS):
            page = browser.new_page()
            page.set_default_timeout(120_000)
            page.goto(report.as_uri(), wait_until="commit")
            page.wait_for_selector("body[data-state]")
            seconds = page.evaluate("performance.getEntriesByName('usable')[0].startTime") / 1000
            page.wait_for_selector("body[data-state=complete]")
            times.append((seconds, page.evaluate("performance.now()") / 1000))
            page.close()
    return times


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        page_file = write_report(Path(scratch))
        usable, complete = map(statistics.median, zip(*time_opening(page_file), strict=True))
        print(f"Size: {page_file.stat().st_size / 1e6:.1f} MB")
        print(f"Usable after: {usable:.2f} s")
        print(f"Every section drawn after: {complete:.2f} s")
