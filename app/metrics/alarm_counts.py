"""Each line's alarms in figures."""

from typing import NamedTuple

from app.stores.postgres import Driver

# `tallies` has a running count, so that the alarms of years need not be counted again.
_COUNTS = """
    SELECT lines.id,
        coalesce(tallies.alarms, 0) + (
            SELECT count(*) FROM alarms
            WHERE line_id = lines.id AND id > coalesce(tallies.last_alarm, 0)) AS opened,
        coalesce(active, 0) AS active, coalesce(unacknowledged, 0) AS unacknowledged,
        coalesce(stages, '{}') AS stages
    FROM lines LEFT JOIN tallies ON tallies.line_id = lines.id LEFT JOIN (
        SELECT line_id, count(DISTINCT id) AS active, array_agg(DISTINCT stage) AS stages,
            count(DISTINCT id) FILTER (WHERE acknowledged IS NULL) AS unacknowledged
        FROM alarms, json_array_elements_text(document -> 'stages') AS stage
        WHERE cleared IS NULL GROUP BY line_id) now ON now.line_id = lines.id
    WHERE lines.id = ANY($1)"""


class AlarmCounts(NamedTuple):
    id: int
    """The line's."""
    opened: int
    active: int
    unacknowledged: int
    """Of the active ones."""
    stages: list[str]
    """That the active ones name."""


async def alarm_counts(db: Driver, line_ids: list[int]) -> dict[int, AlarmCounts]:
    """By line. One that has been deleted is missing."""
    return {row["id"]: AlarmCounts(**row) for row in await db.fetch(_COUNTS, line_ids)}
