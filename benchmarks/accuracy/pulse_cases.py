"""The default model: its targets, peer, intervals, gaps, further steps, and cost at scale."""

import statistics
import subprocess
import sysconfig
import time
from pathlib import Path

from benchmarks.accuracy.case import Case, Result, Trial, fit_and_score
from benchmarks.accuracy.paper_costs import peak_memory
from benchmarks.accuracy.peer import measure_lightgbm
from benchmarks.accuracy.sets import (
    BIKENYC,
    CITY_SETS,
    MEXICO_CITY,
    NYC_TAXI,
    PUBLISHED_SETS,
    SCALE_SETS,
)
from benchmarks.accuracy.tables import NOT_MEASURED, change, mean, table, values, verdict

SEEDS = (0, 1, 2)
DROPPED = ("0.05", "0.1", "0.2", "0.5")
STEPS = (1, 2, 4, 12)

# Our target, and the best published figure.
TARGETS = {
    "bikenyc": ((5.55,), "5.75 (STAR)"),
    "nyc-taxi": ((21.44, 17.61), "21.44 / 17.61 (STOD-Net)"),
    "nyc-bike": ((8.18, 7.39), "8.18 / 7.39 (STOD-Net)"),
    "subway": ((24.5,), "28.37 (ResLSTM)"),
}


def _with_intervals_and_gaps(trial: Trial) -> Result:
    result, data = fit_and_score(trial), trial.case.data
    # Coverage is of all values: a threshold on the truth would pick the ones above their bounds.
    result["intervals"] = trial.evaluate(level=0.9, threshold=None)["intervals"]
    if data in PUBLISHED_SETS:
        scores = {share: trial.evaluate(drop=float(share), seed=trial.seed) for share in DROPPED}
        result["dropped"] = {share: data.rmse(each) for share, each in scores.items()}
    return result


def _by_step(trial: Trial) -> Result:
    result, steps = fit_and_score(trial), trial.evaluate(level=0.9, threshold=None)["steps"]
    factor = trial.case.data.factor
    result["steps"] = {
        str(step["step"]): {
            "pulse": factor * step["metrics"]["rmse"],
            **{name: factor * each["rmse"] for name, each in step["baselines"].items()},
            "coverage": 100 * step["intervals"]["busy"]["coverage"],
        }
        for step in steps
        if step["step"] in STEPS
    }
    return result


def _with_predict(trial: Trial) -> Result:
    result = peak_memory(trial)
    result["predict_seconds"] = statistics.median(_time_predict(trial) for _ in range(3))
    return result


def _time_predict(trial: Trial) -> float:
    """Wall seconds of the whole command, since most of a user's wait is its start."""
    command = [Path(sysconfig.get_path("scripts"), "flowtrain"), "predict", "--level", "0.9"]
    command += ["-w", trial.workspace, "--run", trial.run]
    command += ["-o", trial.workspace / "next.csv", "--overwrite"]
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


PULSE = {
    data.name: Case(
        f"pulse/{data.name}",
        data,
        "pulse",
        SEEDS,
        measure=_with_intervals_and_gaps,
    )
    for data in (*PUBLISHED_SETS, *CITY_SETS)
}
LIGHTGBM = {
    data.name: Case(f"lightgbm/{data.name}", data, "lightgbm", SEEDS, measure=measure_lightgbm)
    for data in CITY_SETS
}
HORIZON = [
    Case(f"horizon/{data.name}", data, "pulse", fit={"horizon": STEPS[-1]}, measure=_by_step)
    for data in (BIKENYC, NYC_TAXI, MEXICO_CITY)
]
SCALE = [Case(f"scale/{data.name}", data, "pulse", measure=_with_predict) for data in SCALE_SETS]


def _targets() -> str:
    header = ["Set", "Last value", "Best published", "Pulse", "Target", "Verdict"]
    rows = []
    for data in PUBLISHED_SETS:
        case, (target, published) = PULSE[data.name], TARGETS[data.name]
        rows.append(
            [
                data.title,
                mean(case, "baselines", "last_value"),
                published,
                f"**{mean(case, spread=True)}**",
                " / ".join(map(str, target)),
                verdict(case, target),
                mean(case, "cpu_seconds", digits=0),
            ]
        )
    return table([*header, "CPU seconds"], rows)


def _cities() -> str:
    header = ["Set", "Last value", "Historical average", "LightGBM", "Pulse", "Pulse to LightGBM"]
    rows = []
    for data in CITY_SETS:
        case, peer = PULSE[data.name], LIGHTGBM[data.name]
        rows.append(
            [
                data.title,
                mean(case, "baselines", "last_value", digits=4),
                mean(case, "baselines", "historical_average", digits=4),
                mean(peer, digits=4, spread=True),
                f"**{mean(case, digits=4, spread=True)}**",
                change(case, peer),
                " / ".join(mean(each, "cpu_seconds", digits=0) for each in (peer, case)),
            ]
        )
    return table([*header, "CPU seconds of each"], rows)


def _intervals() -> str:
    def percent(case: Case, *keys: str) -> str:
        found = values(case, "intervals", *keys, "coverage")
        return f"{found.mean():.1%}" if len(found) else NOT_MEASURED

    rows = [
        [
            case.data.title,
            percent(case, "busy"),
            mean(case, "intervals", "busy", "width", digits=1),
            percent(case),
        ]
        for case in PULSE.values()
    ]
    return table(["Set", "Coverage, busy regions", "Their width, trips", "Coverage, all"], rows)


def _gaps() -> str:
    cases = [PULSE[data.name] for data in PUBLISHED_SETS]
    rows = [
        [case.data.title, mean(case), *(mean(case, "dropped", share) for share in DROPPED)]
        for case in cases
    ]
    return table(["Set", "None", *(f"{float(share):.0%}" for share in DROPPED)], rows)


def _horizon() -> str:
    rows = [
        [
            case.data.title if step == "1" else "",
            step,
            *(
                mean(case, "steps", step, key)
                for key in ("last_value", "historical_average", "pulse")
            ),
            mean(case, "steps", step, "coverage", digits=1),
        ]
        for case in HORIZON
        for step in map(str, STEPS)
    ]
    return table(
        ["Set", "Step", "Last value", "Historical average", "Pulse", "Busy coverage, %"], rows
    )


def _scale() -> str:
    rows = [
        [
            case.data.title,
            mean(case, "cpu_seconds", digits=0),
            mean(case, "gigabytes"),
            mean(case, "predict_seconds", digits=1),
        ]
        for case in SCALE
    ]
    return table(["Partition", "CPU seconds", "Peak memory, GB", "`predict`, seconds"], rows)


_GROUPS = (PULSE, LIGHTGBM)
CASES = [*(case for group in _GROUPS for case in group.values()), *HORIZON, *SCALE]
TABLES = {
    "targets": _targets,
    "cities": _cities,
    "intervals": _intervals,
    "gaps": _gaps,
    "horizon": _horizon,
    "scale": _scale,
}
