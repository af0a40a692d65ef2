"""The ways to count flow. A new rule is one function and one line in ``RULES``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from flowprep._base.errors import FlowError
from flowprep._flows.tally import NO_SLOT, Tally
from flowprep._records.store import Part, Records
from flowprep._regions.arrays import Array


@dataclass(frozen=True)
class Rule:
    """``count`` names a function ``(table, tally)``, which is called for each part."""

    count: str
    reads: Literal["trips", "traces"]
    has_od: bool = True

    def parts(self, records: Records) -> list[Part]:
        return records.trips if self.reads == "trips" else records.traces


RULES = {
    "trips": Rule("flowprep._flows.rules:trips", "trips"),
    "transfers": Rule("flowprep._flows.rules:transfers", "trips"),
    "crossings": Rule("flowprep._flows.trace_rules:crossings", "traces"),
    "snapshot": Rule("flowprep._flows.trace_rules:snapshot", "traces"),
    "presence": Rule("flowprep._flows.trace_rules:presence", "traces", has_od=False),
}


def choose_rule(records: Records, flow: str | None) -> str:
    """The name of the rule to use, if the records allow it."""
    usable = [name for name, rule in RULES.items() if any(p.rows for p in rule.parts(records))]
    if flow is not None and flow not in RULES:
        raise FlowError(f"--flow {flow} is not known. Give one of {', '.join(RULES)}.")
    if not usable:
        raise FlowError("The records hold no trip and no trace. Run `flowprep ingest` on more.")
    if flow is not None and flow not in usable:
        needs = {
            "trips": "trips, and these fixes give none: that takes an occupancy flag",
            "traces": "GPS traces, and these records have none",
        }
        raise FlowError(
            f"--flow {flow} counts {needs[RULES[flow].reads]}. Give --flow {' or '.join(usable)}."
        )
    return flow or usable[0]


def trips(table: pa.Table, tally: Tally) -> None:
    """A trip is outflow where it starts, and inflow where it ends."""
    tally.add_moves(*_end(table, tally, "start"), *_end(table, tally, "end"))


def transfers(table: pa.Table, tally: Tally) -> None:
    """As ``trips``, without those that stay in one region."""
    (depart, origin), (arrive, destination) = _end(table, tally, "start"), _end(table, tally, "end")
    leaves = (origin != destination) | (origin < 0)
    tally.unassigned["same_region"] += int(np.count_nonzero(~leaves))
    tally.add_moves(depart[leaves], origin[leaves], arrive[leaves], destination[leaves])


def _end(table: pa.Table, tally: Tally, end: str) -> tuple[Array, Array]:
    timed = f"{end}_time" in table.column_names
    slots = tally.slots(table[f"{end}_time"]) if timed else np.full(table.num_rows, NO_SLOT)
    return slots, tally.placer.place(table, end)
