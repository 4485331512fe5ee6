"""Each line's alarms in figures."""

from typing import NamedTuple

from app.stores.postgres import Driver

# `tallies` has a running count, so that the alarms of years need not be counted again.
_OPENED = """
    SELECT lines.id, coalesce(tallies.alarms, 0) + (
        SELECT count(*) FROM alarms
        WHERE line_id = lines.id AND id > coalesce(tallies.last_alarm, 0))
    FROM lines LEFT JOIN tallies ON tallies.line_id = lines.id WHERE lines.id = ANY($1)"""
_ACTIVE = """
    SELECT line_id, coalesce(document ->> 'priority', 'normal'),
        document ->> 'standing' IS NOT NULL, acknowledged IS NOT NULL,
        ARRAY(SELECT json_array_elements_text(document -> 'stages'))
    FROM alarms WHERE cleared IS NULL AND line_id = ANY($1) ORDER BY id"""


class ActiveAlarm(NamedTuple):
    priority: str
    standing: bool
    acknowledged: bool
    stages: list[str]


class AlarmCounts(NamedTuple):
    opened: int
    active: list[ActiveAlarm]


async def alarm_counts(db: Driver, line_ids: list[int]) -> dict[int, AlarmCounts]:
    """By line. One that has been deleted is missing."""
    active = await db.fetch(_ACTIVE, line_ids)
    counts = {line: AlarmCounts(opened, []) for line, opened in await db.fetch(_OPENED, line_ids)}
    for line, *alarm in active:
        if line in counts:
            counts[line].active.append(ActiveAlarm(*alarm))
    return counts
