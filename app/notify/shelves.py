"""Shelves: a line or a stage whose notifications are muted until a set time."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

from sqlalchemy import Row, func, insert, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from app.alarms.store import Search, add_action, search_alarms
from app.events.stream import append_event, moment
from app.log.draft import Draft
from app.notify.tables import shelves
from app.problem import NoSuchLine, Problem
from app.runtime import Runtime
from app.stores.tables import lines
from app.web.people import Signed

_MOST_ALARMS = 1_000
_OPEN = (
    select(shelves, lines.c.name.label("line"), (shelves.c.until <= func.now()).label("expired"))
    .join(lines, lines.c.id == shelves.c.line_id)
    .where(shelves.c.last_event.is_(None))
)


def covers(shelved: Iterable[str | None], stages: Collection[str]) -> bool:
    """Whether shelves on these stages mute news of `stages`. None stands for the whole line."""
    muted = set(shelved)
    return None in muted or (bool(stages) and muted.issuperset(stages))


def api_shelf(shelf: Row[Any]) -> dict[str, Any]:
    times = {"since": moment(shelf.since), "until": moment(shelf.until)}
    people = {"by": shelf.by, "comment": shelf.comment}
    return {"line": shelf.line, "stage": shelf.stage, **times, **people}


async def shelves_in_force(
    connection: AsyncConnection, names: Collection[str] | None
) -> list[Row[Any]]:
    query = _OPEN.where(shelves.c.until > func.now()).order_by(lines.c.name, shelves.c.first_event)
    if names is not None:
        query = query.where(lines.c.name.in_(names))
    return list(await connection.execute(query))


async def shelve(runtime: Runtime, line: str, until: datetime, action: dict[str, Any]) -> Row[Any]:
    """Shelve `action["stage"]`. A shelf that it has already is replaced, with no gap between."""
    stage = action["stage"]

    async def act(connection: AsyncConnection, draft: Draft) -> Row[Any]:
        names = [each.name for each in draft.live.definition.stages]
        if stage is not None and stage not in names:
            listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
            raise Problem(422, f'stage: the line "{line}" has no stage "{stage}", but {listed}')
        old = await _find(connection, draft, stage)
        event_id = await _record(connection, draft, action | {"until": moment(until)})
        if old is not None:
            await _close(connection, old, event_id)
        new = {"stage": stage, "until": until, "by": action["by"], "comment": action["comment"]}
        await connection.execute(
            insert(shelves).values(line_id=draft.head.id, first_event=event_id, **new)
        )
        return (await connection.execute(_OPEN.where(shelves.c.first_event == event_id))).one()

    shelf = await runtime.writer.change(line, act)
    runtime.hub.announce()
    return shelf


async def unshelve(runtime: Runtime, line: str, action: dict[str, Any]) -> None:
    """End the shelf of `action["stage"]`, if it has one."""
    await runtime.writer.change(line, partial(_end, action))
    runtime.hub.announce()


async def end_expired_shelves(runtime: Runtime) -> None:
    """Every worker may try: in the line's turn, only the first still finds the shelf."""
    async with runtime.database.connect() as connection:
        expired = list(await connection.execute(_OPEN.where(shelves.c.until <= func.now())))
    for shelf in expired:
        action = Signed().record("unshelved", None) | {"stage": shelf.stage, "expired": True}
        with suppress(NoSuchLine):
            await unshelve(runtime, shelf.line, action)


async def _end(action: dict[str, Any], connection: AsyncConnection, draft: Draft) -> None:
    shelf = await _find(connection, draft, action["stage"])
    if shelf is not None and (shelf.expired or not action["expired"]):  # it may have been extended
        event_id = await _record(connection, draft, action | {"until": moment(shelf.until)})
        await _close(connection, shelf, event_id)


async def _find(connection: AsyncConnection, draft: Draft, stage: str | None) -> Row[Any] | None:
    query = _OPEN.where(shelves.c.line_id == draft.head.id, shelves.c.stage == stage)
    return (await connection.execute(query)).first()


async def _record(connection: AsyncConnection, draft: Draft, action: dict[str, Any]) -> int:
    concerned = Search([draft.head.name], action["stage"], ["active"], oldest_first=True)
    for alarm in await search_alarms(connection, concerned, _MOST_ALARMS):
        await add_action(connection, alarm, action)
    return await append_event(
        connection, draft.head.name, f"line.{action['type']}", {"action": action}
    )


async def _close(connection: AsyncConnection, shelf: Row[Any], event_id: int) -> None:
    query = update(shelves).where(shelves.c.first_event == shelf.first_event)
    await connection.execute(query.values(last_event=event_id))
