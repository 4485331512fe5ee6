"""Stores what the monitors decide about a line's alarms, as a part of that line's commit.

An alarm is known by the position that opened it until Postgres has given it an id. Any number of
a line's alarms can be active at once.
"""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from app.events.stream import EventRow
from app.monitoring.alarms.describe import alarm_document
from app.monitoring.alarms.record import AlarmChange, Change, Mark
from app.monitoring.arrivals import NO_TIME
from app.stores.bulk import Part
from app.stores.postgres import Driver, json_text

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class AlarmRow(NamedTuple):
    line_id: int
    opened: int
    onset: int
    cleared: int | None
    opened_at: datetime | None
    document: str
    new_stage: bool
    """It asks for acknowledgement again."""


# For `app.log.commit`, where `won` has the lines that take part. An upsert would use up ids.
ALARMS = Part(
    AlarmRow,
    """
    changes AS (SELECT new.* FROM {new} JOIN won USING (line_id)),
    revised AS (
        UPDATE alarms SET onset = new.onset, cleared = new.cleared, document = new.document::json,
            acknowledged = CASE WHEN NOT new_stage THEN acknowledged END
        FROM changes new WHERE alarms.line_id = new.line_id AND alarms.opened = new.opened
        RETURNING id, alarms.line_id, alarms.opened, acknowledged, actions),
    raised AS (
        INSERT INTO alarms (line_id, opened, onset, cleared, opened_at, document)
        SELECT line_id, opened, onset, cleared, coalesce(opened_at, now()), document::json
        FROM changes WHERE (line_id, opened) NOT IN (SELECT line_id, opened FROM revised)
        ORDER BY ordinal
        RETURNING id, line_id, opened, acknowledged, actions),
    touched AS (TABLE raised UNION ALL TABLE revised)""",
)


class Recording:
    """One line's alarms in one commit."""

    def __init__(self, line_id: int, active: Mapping[int, int]) -> None:
        """`active` has the ids of the alarms that were active before, as from `active_ids`."""
        self.rows: dict[int, AlarmRow] = {}
        self._line_id = line_id
        self._ids = active

    def describe(
        self, change: AlarmChange, marks: dict[int, Mark]
    ) -> tuple[AlarmRow, EventRow | None]:
        """The alarm's new row, and the event that tells of it. Newer estimates are no event."""
        alarm = change.alarm
        document, time = alarm_document(alarm, marks), marks[alarm.opened].time
        row = AlarmRow(
            line_id=self._line_id,
            opened=alarm.opened,
            onset=alarm.onset,
            cleared=alarm.cleared,
            opened_at=None if time == NO_TIME else _EPOCH + timedelta(microseconds=time),
            document=json_text(document),
            new_stage=change.new_stage,
        )
        if change.type == "revised":
            return row, None
        body = json_text({"alarm": document, "new_stage": change.new_stage})
        kind = f"alarm.{change.type}"
        return row, EventRow(line_id=self._line_id, type=kind, body=body, opened=alarm.opened)

    def add(self, row: AlarmRow) -> None:
        before = self.rows.get(row.opened)
        self.rows[row.opened] = row._replace(new_stage=True) if before and before.new_stage else row

    def committed(self, ids: Mapping[int, int]) -> dict[int, int]:
        """Takes the ids of `rows`, and returns those of the alarms that are active now."""
        self._ids = {**self._ids, **ids}
        return {opened: id for opened, id in sorted(self._ids.items()) if not self._end(opened)}

    def during(self, first: int, last: int) -> list[int]:
        """Once committed: the ids of the alarms that were active at any of these positions."""
        ids = self._ids.items()
        return sorted(id for at, id in ids if at <= last and (self._end(at) or first) >= first)

    def _end(self, opened: int) -> int | None:
        return self.rows[opened].cleared if opened in self.rows else None


def worth_storing(changes: list[Change]) -> list[Change]:
    """Without the estimates that a later change of the same alarm outdates."""
    newest = {each.alarm.opened: each for each in changes if isinstance(each, AlarmChange)}
    return [
        each
        for each in changes
        if not isinstance(each, AlarmChange)
        or each.type != "revised"
        or newest[each.alarm.opened] is each
    ]


async def active_ids(db: Driver, line_id: int) -> dict[int, int]:
    """By the position that opened each, oldest first."""
    query = "SELECT opened, id FROM alarms WHERE line_id = $1 AND cleared IS NULL"
    return dict(sorted(map(tuple, await db.fetch(query, line_id))))


async def stored_during(db: Driver, line_id: int, first: int, last: int) -> list[int]:
    """As `Recording.during`, for arrivals that a later commit has charted."""
    query = """
        SELECT id FROM alarms
        WHERE line_id = $1 AND opened <= $3 AND (cleared IS NULL OR cleared >= $2) ORDER BY id"""
    return [row["id"] for row in await db.fetch(query, line_id, first, last)]
