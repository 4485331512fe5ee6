"""From events to the outbox. The cursor moves in the same transaction, so each goes in once.

Arrivals never wait for this: it follows the events table like any other subscriber.
"""

import time
from collections import defaultdict
from collections.abc import Collection
from typing import Any

from sqlalchemy import Row, and_, delete, insert, or_, select, tuple_, update
from sqlalchemy.ext.asyncio import AsyncConnection

from app.alarms.store import api_alarm, find_alarm
from app.events.stream import event_document, moment
from app.notify.audience import LineEvents, enqueue, overdue, tell_overdue
from app.notify.conditions import Condition, Event, Messenger, Shelf, ending
from app.notify.tables import conditions, dispatched, shelves, targets
from app.stores.postgres import Database
from app.stores.tables import events, lines

PAGE = 500

_EVENTS = select(lines.c.id, events).join(lines, lines.c.name == events.c.line)
_LAPSED = (
    select(conditions, lines.c.name)
    .outerjoin(lines, lines.c.id == conditions.c.line_id)
    .where(
        or_(
            lines.c.id.is_(None),
            and_(conditions.c.type == "notice.monitor_failed", lines.c.failure.is_(None)),
        )
    )
)


async def dispatch(database: Database, console: str) -> int:
    """Take a page of events, and return the id of the last that has been dispatched."""
    async with database.transaction() as connection:
        cursor = await _lock_cursor(connection)
        page = _EVENTS.where(events.c.id > cursor).order_by(events.c.id).limit(PAGE)
        heard = [(row[0], event_document(*row[1:])) for row in await connection.execute(page)]
        if heard:
            await enqueue(connection, await _messages(connection, heard), console)
            cursor = heard[-1][1]["id"]
            await connection.execute(update(dispatched).values(last_id=cursor))
            await connection.execute(delete(shelves).where(shelves.c.last_event <= cursor))
        return cursor


async def end_lapsed(database: Database, console: str) -> None:
    """End the conditions that no event will: those of a deleted line, say."""
    async with database.connect() as connection:
        if (await connection.execute(_LAPSED)).first() is None:
            return
    async with database.transaction() as connection:
        cursor = await _lock_cursor(connection)
        endings = [
            (row.line_id, ending(_condition(row), cursor, _lapse(row)))
            for row in await connection.execute(_LAPSED)
        ]
        await enqueue(connection, await _messages(connection, endings), console)
        await connection.execute(update(targets).values(synced_event=-1))


async def escalate(database: Database, console: str) -> None:
    """Tell targets of the alarms that have waited for them: see `audience.overdue`."""
    async with database.connect() as connection:
        if not await overdue(connection):
            return
    async with database.transaction() as connection:
        stamp = {"id": await _lock_cursor(connection), "time": moment(time.time())}
        await tell_overdue(connection, stamp, console)


def _lapse(row: Row[Any]) -> str:
    return "the line was deleted" if row.name is None else "charting has resumed"


async def _lock_cursor(connection: AsyncConnection) -> int:
    cursor: int = (await connection.scalars(select(dispatched).with_for_update())).one()
    return cursor


async def _messages(connection: AsyncConnection, heard: LineEvents) -> LineEvents:
    """What targets should be told of these events. It brings the conditions up to date."""
    messengers = await _messengers(connection, {line_id for line_id, _ in heard})
    before = {
        (line_id, subject): _version(condition)
        for line_id, messenger in messengers.items()
        for subject, condition in messenger.active.items()
    }
    messages = [(line_id, m) for line_id, event in heard for m in messengers[line_id].hear(event)]
    for _, message in messages:
        if message.get("after_shelf") and "alarm" in message:
            await _freshen(connection, message)
    await _save(connection, messengers, before)
    return messages


async def _messengers(connection: AsyncConnection, ids: Collection[int]) -> dict[int, Messenger]:
    active: defaultdict[int, dict[str, Condition]] = defaultdict(dict)
    query = select(conditions).where(conditions.c.line_id.in_(ids)).order_by(conditions.c.since)
    for row in await connection.execute(query):
        active[row.line_id][row.subject] = _condition(row)
    shelved: defaultdict[int, list[Shelf]] = defaultdict(list)
    for row in await connection.execute(select(shelves).where(shelves.c.line_id.in_(ids))):
        shelved[row.line_id].append(Shelf(row.stage, row.first_event, row.last_event, row.until))
    return {line_id: Messenger(active[line_id], shelved[line_id]) for line_id in ids}


def _condition(row: Row[Any]) -> Condition:
    return Condition(row.type, row.since, row.told, row.event, row.unacknowledged_since)


def _version(condition: Condition) -> tuple[object, ...]:
    return condition.told, condition.event["id"], condition.unacknowledged_since


async def _freshen(connection: AsyncConnection, message: Event) -> None:
    """An alarm's estimates improve without events, and its last event may be hours old."""
    alarm = await find_alarm(connection, message["alarm"]["id"])
    if alarm.cleared is None:
        message["alarm"] = api_alarm(alarm)


async def _save(
    connection: AsyncConnection,
    messengers: dict[int, Messenger],
    before: dict[tuple[int, str], tuple[object, ...]],
) -> None:
    stale, rows = set(before), []
    for line_id, messenger in messengers.items():
        for subject, each in messenger.active.items():
            if before.get((line_id, subject)) == _version(each):
                stale.remove((line_id, subject))
            else:
                rows.append({"line_id": line_id, "subject": subject, **vars(each)})
    if stale:
        key = tuple_(conditions.c.line_id, conditions.c.subject)
        await connection.execute(delete(conditions).where(key.in_(stale)))
    if rows:
        await connection.execute(insert(conditions), rows)
