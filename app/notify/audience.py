"""Which targets get a message. One that was told of an alarm hears the rest of it, to its end."""

from collections.abc import Iterator
from datetime import timedelta
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

from sqlalchemy import (
    BigInteger,
    Interval,
    any_,
    bindparam,
    case,
    cast,
    delete,
    exists,
    func,
    insert,
    or_,
    select,
    true,
    tuple_,
    update,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from app.alarms.store import api_alarm, find_alarm
from app.notify.channel import Target
from app.notify.channels import CHANNELS
from app.notify.conditions import ALARM, Event, is_active, subject_of
from app.notify.priority import PRIORITIES, USUAL, hears_at_once, is_selective, priority_of, rank
from app.notify.shelves import covers
from app.notify.tables import conditions, heard, outbox, shelves, targets
from app.stores.tables import alarms, lines

LineEvents: TypeAlias = list[tuple[int, Event]]
"""In order, each with its line's id."""
Heard: TypeAlias = set[tuple[int, int]]
"""Pairs of an alarm's id and a target's."""

_TARGETS = select(
    *targets.c["id", "kind", "lines", "events", "after_event", "min_priority", "after"]
).with_for_update(read=True, key_share=True)
_QUEUE = insert(outbox).values(due_at=func.now() + bindparam("gather", type_=Interval))

_RANKS = {str(priority): rank(priority) for priority in PRIORITIES}
_WAITED = func.extract("epoch", func.now() - conditions.c.unacknowledged_since)
_OVERDUE = (
    select(
        targets.c.id.label("target_id"),
        alarms.c.id.label("alarm_id"),
        alarms.c.line_id,
        lines.c.name.label("line"),
        alarms.c.document["stages"].label("stages"),
    )
    .select_from(conditions)
    .join(alarms, alarms.c.id == cast(conditions.c.event["alarm"]["id"].as_string(), BigInteger))
    .join(lines, lines.c.id == alarms.c.line_id)
    .join(targets, true())
    .where(
        conditions.c.told,
        alarms.c.cleared.is_(None),
        or_(targets.c.lines.is_(None), lines.c.name == any_(targets.c.lines)),
        case(_RANKS, value=alarms.c.document["priority"].as_string(), else_=rank(USUAL))
        >= case(_RANKS, value=targets.c.min_priority),
        case(
            (targets.c.after.is_(None), targets.c.min_priority != PRIORITIES[0]),
            else_=alarms.c.acknowledged.is_(None) & (targets.c.after <= _WAITED),
        ),
        ~exists().where(heard.c.alarm_id == alarms.c.id, heard.c.target_id == targets.c.id),
    )
    .order_by(alarms.c.id)
)


async def enqueue(connection: AsyncConnection, messages: LineEvents, console: str) -> None:
    """Put each message in the outbox of every target that should get it."""
    everyone = list(await connection.execute(_TARGETS))
    if not everyone:
        return
    named = {message["alarm"]["id"] for _, message in messages if "alarm" in message}
    pairs = await connection.execute(select(heard).where(heard.c.alarm_id.in_(named)))
    before: Heard = {(pair.alarm_id, pair.target_id) for pair in pairs}
    now = set(before)
    addressed = [
        (target, line_id, passed)
        for line_id, message in messages
        for target in everyone
        if (passed := let_through(target, message, now))
    ]
    if ended := before - now:
        key = tuple_(heard.c.alarm_id, heard.c.target_id)
        await connection.execute(delete(heard).where(key.in_(ended)))
    await _store(connection, addressed, now - before, console)


def let_through(target: Target, message: Event, told: Heard) -> Event | None:
    """The message as this target gets it, if it does. It brings `told` up to date."""
    asked = message["id"] > target.after_event and (
        target.lines is None or message["line"] in target.lines
    )
    if "alarm" not in message:
        return message if asked and hears_at_once(target, USUAL) else None
    pair = (message["alarm"]["id"], target.id)
    known = pair in told
    if not known and not (asked and hears_at_once(target, priority_of(message["alarm"]))):
        return None
    if not is_active(message):
        told.discard(pair)
        return message
    told.add(pair)
    return message | {"type": ALARM} if is_selective(target) and not known else message


async def overdue(connection: AsyncConnection) -> list[Any]:
    """Pairs of an active alarm and a selective target that should by now have been told of it.

    Either its `after` has run out, or the alarm meets its `min_priority` with no event to say so.
    """
    found = list(await connection.execute(_OVERDUE))
    # A shelf counts until its end has been dispatched, or that would announce the alarm again.
    theirs = select(shelves).where(shelves.c.line_id.in_({row.line_id for row in found}))
    shelved = list(await connection.execute(theirs)) if found else []
    return [
        row
        for row in found
        if not covers(
            (shelf.stage for shelf in shelved if shelf.line_id == row.line_id), row.stages
        )
    ]


async def tell_overdue(connection: AsyncConnection, stamp: Event, console: str) -> None:
    """`stamp` has the `id` and `time` for these messages, which have no event of their own."""
    everyone = {target.id: target for target in await connection.execute(_TARGETS)}
    found = [row for row in await overdue(connection) if row.target_id in everyone]
    addressed = []
    for row in found:
        target, alarm = everyone[row.target_id], await find_alarm(connection, row.alarm_id)
        message = stamp | {"type": ALARM, "line": row.line, "alarm": api_alarm(alarm)}
        message |= {"new_stage": False} | ({"escalated": True} if target.after else {})
        addressed.append((target, row.line_id, message))
    await _store(connection, addressed, {(r.alarm_id, r.target_id) for r in found}, console)
    changed = targets.c.id.in_({row.target_id for row in found})
    await connection.execute(update(targets).where(changed).values(synced_event=-1))


async def _store(
    connection: AsyncConnection,
    addressed: list[tuple[Target, int, Event]],
    newly_told: Heard,
    console: str,
) -> None:
    if rows := list(_outbox_rows(addressed, console)):
        await connection.execute(_QUEUE, rows)
    if newly_told:
        pairs = [{"alarm_id": alarm, "target_id": target} for alarm, target in newly_told]
        await connection.execute(insert(heard), pairs)


def _outbox_rows(
    addressed: list[tuple[Target, int, Event]], console: str
) -> Iterator[dict[str, str | int | timedelta]]:
    for target, line_id, message in addressed:
        channel = CHANNELS[target.kind]
        wanted = any(fnmatchcase(message["type"], each) for each in target.events or channel.events)
        if wanted and channel.body is not None:
            yield {
                "target_id": target.id,
                "subject": "" if channel.one_queue else f"{line_id}\t{subject_of(message)}",
                "body": channel.body(message, console),
                "gather": channel.gather,
            }
