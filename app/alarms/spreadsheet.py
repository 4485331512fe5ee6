"""Alarms as the rows of a table."""

from typing import Any

from sqlalchemy import Row

from app.alarms.store import api_alarm
from app.events.stream import moment

_MARKS = ("onset", "opened", "cleared")
HEADER = (
    *("id", "line", "opened_at", "priority", "variant", "stages", "measurements", "sentence"),
    *(f"{mark}_{part}" for mark in _MARKS for part in ("position", "product", "time")),
    *("cleared_by", "standing", "acknowledged_by", "acknowledged_at", "false_alarm"),
    *("cause", "action"),
)


def cells(row: Row[Any]) -> list[Any]:
    alarm = api_alarm(row)
    acknowledged, actions = alarm["acknowledged"] or {}, alarm["actions"]
    found = {
        **alarm,
        "opened_at": moment(row.opened_at),
        "stages": ", ".join(alarm["stages"]),
        "measurements": ", ".join(dict.fromkeys(f["measurement"] for f in alarm["findings"])),
        **{f"{m}_{part}": value for m in _MARKS for part, value in (alarm[m] or {}).items()},
        "standing": bool(alarm["standing"]),
        "acknowledged_by": acknowledged.get("by"),
        "acknowledged_at": acknowledged.get("time"),
        "false_alarm": any(action["type"] == "false_alarm" for action in actions),
        **{
            part: " / ".join(action[part] for action in actions if action.get(part))
            for part in ("cause", "action")
        },
    }
    return [found.get(column) for column in HEADER]
