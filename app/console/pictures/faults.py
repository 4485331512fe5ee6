"""An alarm's findings, as the stretches that pictures shade."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Fault(NamedTuple):
    stage: str
    measurement: str
    onset: int
    ended: int | None
    mild: bool
    """It is not drawn in red: its alarm is of low priority, or there are fewer defects."""


def faults(alarm: Mapping[str, Any]) -> list[Fault]:
    found = []
    for each in alarm["findings"]:
        end = each.get("ended") or alarm["cleared"]
        is_better = each["kind"] == "defect_rate" and each["direction"] == "down"
        mild = is_better or alarm.get("priority") == "low"
        onset, ended = each["onset"]["position"], end and end["position"]
        found.append(Fault(each["stage"], each["measurement"], onset, ended, mild))
    return found
