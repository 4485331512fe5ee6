"""The outbox: messages wait in Postgres until their target has taken them, at least once."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from datetime import timedelta
from typing import Any, TypeAlias

from sqlalchemy import Row, delete, exists, func, select, update

from app.notify.channel import Failure, Target, back_off
from app.notify.tables import outbox, targets
from app.stores.postgres import Database

AT_ONCE = 8
"""Messages in flight to one target, each on another subject."""
LONGEST_PAUSE = 300
GIVE_UP_AFTER = timedelta(days=3)

Message: TypeAlias = Row[Any]

_earlier = outbox.alias()
_READY = (outbox.c.due_at <= func.now()) & ~exists().where(
    _earlier.c.target_id == outbox.c.target_id,
    _earlier.c.subject == outbox.c.subject,
    _earlier.c.id < outbox.c.id,
)
DUE = exists().where(outbox.c.target_id == targets.c.id, _READY)

logger = logging.getLogger(__name__)


async def send_each(
    database: Database, target: Target, deliver: Callable[[Message], Awaitable[Failure | None]]
) -> list[Failure | None]:
    """One attempt at each of the next few messages; at just one, while the target is down."""
    ready = select(outbox).where(outbox.c.target_id == target.id, _READY)
    ready = ready.order_by(outbox.c.due_at, outbox.c.id).limit(1 if target.failures else AT_ONCE)
    async with database.connect() as connection:
        messages = list(await connection.execute(ready))
    outcomes = await asyncio.gather(*map(deliver, messages))
    await _settle(database, target, list(zip(messages, outcomes, strict=True)))
    return outcomes


async def send_together(
    database: Database,
    target: Target,
    deliver: Callable[[Sequence[Message]], Awaitable[Failure | None]],
    most: int,
) -> Failure | None:
    """One attempt at the oldest messages of a target that has one queue, all or none."""
    waiting = select(outbox).where(outbox.c.target_id == target.id).order_by(outbox.c.id)
    async with database.connect() as connection:
        messages = list(await connection.execute(waiting.limit(most)))
    failure = await deliver(messages)
    if failure is None or failure.partial:
        await _settle(database, target, [(message, None) for message in messages])
    else:
        await _settle(database, target, [(message, failure) for message in messages[:1]])
    return failure


async def give_up(database: Database) -> None:
    """Drop the messages that have waited too long, and count them against their target."""
    old = delete(outbox).where(outbox.c.created_at < func.now() - GIVE_UP_AFTER)
    dropped = old.returning(outbox.c.target_id).cte()
    counts = select(dropped.c.target_id, func.count().label("n")).group_by("target_id").subquery()
    counted = (
        update(targets)
        .where(targets.c.id == counts.c.target_id)
        .values(abandoned=targets.c.abandoned + counts.c.n)
        .returning(targets.c.name, counts.c.n)
    )
    async with database.connect() as connection:
        for name, count in await connection.execute(counted):
            logger.error("Gave up on %d undelivered messages", count, extra={"target": name})


async def _settle(
    database: Database, target: Target, attempts: list[tuple[Message, Failure | None]]
) -> None:
    own = outbox.c.target_id == target.id
    async with database.connect() as connection:
        if delivered := [message.id for message, failure in attempts if failure is None]:
            await connection.execute(delete(outbox).where(own, outbox.c.id.in_(delivered)))
        for message, failure in attempts:
            if failure is None:
                continue
            # A target that is down rests as a whole, and gets everything as soon as it is back.
            longest = 1 if failure.unreachable else LONGEST_PAUSE
            pause = timedelta(seconds=back_off(message.attempts + 1, longest))
            await connection.execute(
                update(outbox)
                .where(own, outbox.c.id == message.id)
                .values(attempts=message.attempts + 1, due_at=func.now() + pause)
            )
