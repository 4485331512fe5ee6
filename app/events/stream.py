"""The events table. Ids rise in commit order, so a reader that follows them misses nothing."""

from datetime import UTC, datetime
from typing import Any, NamedTuple

from sqlalchemy import insert, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from app.monitoring.alarms.released import completed
from app.stores.bulk import Part
from app.stores.tables import event_counter, events, lines

STORED_EVENT = "id, line, type, created_at, body::text, handling::text"


class StoredEvent(NamedTuple):
    """The columns of `STORED_EVENT`."""

    id: int
    line: str
    type: str
    created_at: datetime
    body: str
    handling: str | None


class EventRow(NamedTuple):
    """An event that goes with a line's commit."""

    line_id: int
    type: str
    body: str
    opened: int | None = None
    """Names the event's alarm, whose id Postgres may have yet to give."""


# For `app.log.commit`, where `won` has the lines that take part, and `touched` their alarms.
EVENTS = Part(
    EventRow,
    """
    news AS (
        SELECT name, type, body, row_number() OVER (ORDER BY ordinal) AS number,
            CASE WHEN id IS NOT NULL THEN json_build_object(
                'id', id, 'acknowledged', acknowledged, 'actions', actions) END AS handling
        FROM {new} JOIN won USING (line_id) LEFT JOIN touched USING (line_id, opened)),
    counted AS (
        UPDATE event_counter SET last_id = last_id + (SELECT count(*) FROM news)
        RETURNING last_id - (SELECT count(*) FROM news) AS base),
    told AS (
        INSERT INTO events (id, line, type, body, handling)
        SELECT base + number, name, type, body::json, handling FROM news, counted
        RETURNING *)""",
)


async def append_event(
    connection: AsyncConnection,
    line: str,
    type: str,
    body: dict[str, Any],
    handling: dict[str, Any] | None = None,
) -> int:
    """Add an event to the caller's transaction; after the commit, call `hub.announce()`.

    Make this the transaction's last step: from here on it holds up every other event.
    """
    await connection.execute(
        select(lines.c.id).where(lines.c.name == line).with_for_update(read=True, key_share=True)
    )
    counted = update(event_counter).values(last_id=event_counter.c.last_id + 1)
    event_id: int = (await connection.scalars(counted.returning(event_counter.c.last_id))).one()
    await connection.execute(
        insert(events).values(id=event_id, line=line, type=type, body=body, handling=handling)
    )
    return event_id


async def last_event_id(connection: AsyncConnection) -> int:
    last: int = (await connection.scalars(select(event_counter.c.last_id))).one()
    return last


def event_document(
    event_id: int,
    line: str,
    type: str,
    created_at: datetime,
    body: dict[str, Any],
    handling: dict[str, Any] | None,
) -> dict[str, Any]:
    event = {"id": event_id, "type": type, "line": line, "time": moment(created_at), **body}
    if handling is not None:
        event["alarm"] = {
            "id": handling["id"],
            "line": line,
            **completed(body["alarm"]),
            **handling,
        }
    return event


def moment(when: datetime | float) -> str:
    """A time, or seconds since 1970, as RFC 3339 text in UTC."""
    if not isinstance(when, datetime):
        when = datetime.fromtimestamp(when, UTC)
    return when.astimezone(UTC).isoformat().replace("+00:00", "Z")
