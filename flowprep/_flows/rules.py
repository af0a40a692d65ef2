"""The ways to count flow. A new rule is one function and one line in `RULES`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from flowprep._base.errors import FlowError
from flowprep._flows import trace_rules, trip_rules
from flowprep._flows.tally import Tally
from flowprep._records.store import Part, Records


@dataclass(frozen=True)
class Rule:
    """`count` is given a batch of trips, or a whole part of traces."""

    count: Callable[[pa.Table, Tally], None]
    reads: Literal["trips", "traces"]
    has_od: bool = True

    def parts(self, records: Records) -> list[Part]:
        return records.trips if self.reads == "trips" else records.traces


RULES = {
    "trips": Rule(trip_rules.trips, "trips"),
    "transfers": Rule(trip_rules.transfers, "trips"),
    "crossings": Rule(trace_rules.crossings, "traces"),
    "snapshot": Rule(trace_rules.snapshot, "traces"),
    "presence": Rule(trace_rules.presence, "traces", has_od=False),
}


def rule_for(records: Records, flow: str) -> Rule:
    """The rule of that name. Fixes whose occupancy flag gave no trip still place the regions."""
    rule = RULES[flow]
    has_flag = records.kind == "fixes" and any("occupied" in p.columns for p in records.parts)
    if has_flag and not _has_rows(rule.parts(records)):
        return Rule(trace_rules.no_trips, "traces")
    return rule


def choose_rule(records: Records, flow: str | None) -> str:
    """The name of the rule to use, if the records allow it."""
    usable = [name for name in RULES if _has_rows(rule_for(records, name).parts(records))]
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


def _has_rows(parts: list[Part]) -> bool:
    return any(part.rows for part in parts)
