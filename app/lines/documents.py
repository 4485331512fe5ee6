"""A line as the API shows it."""

import asyncio
from contextlib import suppress
from typing import Any, get_args

from app.events.stream import moment
from app.log.head import Head
from app.log.live import LiveLine
from app.monitoring.alarms.record import Priority
from app.monitoring.status import line_status, movements, stage_levels
from app.monitoring.structure.tool_life import tools_in_use
from app.problem import NoSuchLine
from app.runtime import Runtime

_STOPPED: dict[str, Any] = {"status": "failed", "learning": None, "variants": {}}


async def read_line(runtime: Runtime, head: Head) -> dict[str, Any]:
    return await runtime.writer.inspect(head, line_document)


async def read_lines(runtime: Runtime, heads: list[Head]) -> list[dict[str, Any]]:
    documents = []
    for head in heads:
        with suppress(NoSuchLine):
            documents.append(await read_line(runtime, head))
        await asyncio.sleep(0)  # a thousand lines take a while, and arrivals go first
    return documents


def line_document(live: LiveLine) -> dict[str, Any]:
    head, charting = live.head, live.charting
    status: dict[str, Any] = {**_STOPPED, "problem": live.failure}
    levels: dict[str, float] = {}
    baseline = None
    if charting is not None:
        status = line_status(live.definition, charting.state)
        levels = stage_levels(charting.line, charting.state)
        if in_use := [each["baseline"] for each in status["variants"].values() if each["baseline"]]:
            report = charting.line.baselines[max(in_use)].report
            baseline = {"version": max(in_use), **baseline_summary(report)}
    alarms = _by_urgency(live)
    times = head.last_arrivals()
    newest = max(filter(None, times), default=None)
    return {
        "name": head.name,
        **status,
        "position": head.position,
        "charted": head.charted,
        "last_arrival": newest and moment(newest),
        "alarm": alarms[0] if alarms else None,
        "alarms": alarms,
        "baseline": baseline,
        "moved": [] if charting is None else movements(charting.line, charting.state),
        "tools": [] if charting is None else tools_in_use(charting.line, charting.state),
        "stages": [
            {"name": s.name, "level": levels.get(s.name), "last_arrival": when and moment(when)}
            for s, when in zip(live.definition.stages, times, strict=True)
        ],
        "unknown_fields": head.unknown_fields,
        "definition_version": head.definition_version,
        "definition": live.definition.model_dump(mode="json", exclude_none=True),
    }


def _by_urgency(live: LiveLine) -> list[int]:
    """The ids of its active alarms: by priority, then the fresh, then the newest."""
    held = {each.opened: each for each in live.charting.state.alarms} if live.charting else {}

    def rank(opened: int) -> tuple[int, bool, int]:
        alarm = held.get(opened)
        priority = get_args(Priority).index(alarm.priority if alarm else "normal")
        return priority, alarm is not None and alarm.standing is not None, -opened

    return [live.alarm_ids[opened] for opened in sorted(live.alarm_ids, key=rank)]


def baseline_summary(report: dict[str, Any]) -> dict[str, Any]:
    """The report without its lists, which the baseline's own route has."""
    return {key: value for key, value in report.items() if not isinstance(value, list | dict)}
