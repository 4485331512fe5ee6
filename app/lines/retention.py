"""Clears away what is no longer wanted, in pieces small enough to disturb nothing."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta

from sqlalchemy import Exists, delete, exists, func, or_, select
from sqlalchemy.ext.asyncio import AsyncConnection

from app.log.advancing import checkpoint
from app.log.draft import Draft
from app.log.head import Head, read_heads
from app.log.live import LiveLine
from app.log.stored import Archive, LineGone
from app.problem import NoSuchLine
from app.runtime import Runtime
from app.stores.postgres import driver
from app.stores.tables import (
    alarms,
    arrivals,
    baselines,
    checkpoints,
    idempotency_keys,
    rejected_rows,
    removed_lines,
)

KEYS_KEPT = timedelta(days=1)
"""Or for the retry window, if that is longer."""
_PIECE = 20_000


async def clear_removed_lines(runtime: Runtime) -> None:
    async with runtime.database.connect() as connection:
        removed = list(await connection.scalars(select(removed_lines.c.line_id)))
    for line_id in removed:
        while True:
            async with runtime.database.connect() as connection:
                first = await connection.scalar(
                    select(func.min(arrivals.c.position)).where(arrivals.c.line_id == line_id)
                )
                for table in (checkpoints, arrivals):
                    piece = delete(table).where(table.c.line_id == line_id)
                    if first is not None:
                        piece = piece.where(table.c.position.between(first - 1, first + _PIECE))
                    await connection.execute(piece)
                if first is None:
                    done = delete(removed_lines).where(removed_lines.c.line_id == line_id)
                    await connection.execute(done)
                    break


async def forget_old_keys(runtime: Runtime) -> None:
    kept = max(KEYS_KEPT, timedelta(seconds=min(runtime.settings.retry_window_seconds, 1e9)))
    async with runtime.database.connect() as connection:
        await connection.execute(
            delete(idempotency_keys).where(idempotency_keys.c.received_at < func.now() - kept)
        )


async def apply_retention(runtime: Runtime) -> None:
    """Drops old arrivals one checkpoint interval at a time, and then the checkpoint before them.

    So the oldest checkpoint marks how far retention has got, and all after it can be replayed.
    """
    days = runtime.settings.retention_days
    if days is None:
        return
    kept = timedelta(days=min(days, 100_000))
    async with runtime.database.connect() as connection:
        heads = await read_heads(await driver(connection))
    for head in heads:
        with suppress(NoSuchLine, LineGone):
            await _thin_out(runtime, head, kept)


async def _thin_out(runtime: Runtime, head: Head, kept: timedelta) -> None:
    async with runtime.database.connect() as connection:
        await connection.execute(
            delete(rejected_rows).where(
                rejected_rows.c.line_id == head.id, rejected_rows.c.received_at < func.now() - kept
            )
        )
        # A slow line gets a checkpoint a day, or retention would lag by months.
        lagging = head.charted > head.checkpointed and await _older(
            connection, head.id, head.checkpointed + 1, min(kept, timedelta(days=1))
        )
    if lagging:
        await runtime.writer.change(head.name, _checkpoint)
    while True:
        async with runtime.database.connect() as connection:
            oldest = select(checkpoints.c.position).where(checkpoints.c.line_id == head.id)
            ends = list(await connection.scalars(oldest.distinct().order_by("position").limit(2)))
            if len(ends) < 2 or not await _older(connection, head.id, ends[1], kept):
                return
        learning = await runtime.writer.inspect(head, _learning)
        if learning is None:
            return
        async with runtime.database.transaction() as connection:
            definition = await Archive(head.id).definition(
                await driver(connection), head.definition_version
            )
            await _drop(connection, head.id, ends[0], ends[1], learning, definition.joins)


async def _checkpoint(_: AsyncConnection, draft: Draft) -> None:
    checkpoint(draft)


def _learning(live: LiveLine) -> dict[str | None, int] | None:
    """The first position that each variant is learning from; under None if all rows count."""
    if live.charting is None:
        return None
    by_variant = live.definition.variant_field is not None
    return {
        name if by_variant else None: variant.learning.first
        for name, variant in live.charting.state.variants.items()
        if variant.learning is not None
    }


async def _older(connection: AsyncConnection, line_id: int, position: int, age: timedelta) -> bool:
    query = select(arrivals.c.received_at < func.now() - age).where(
        arrivals.c.line_id == line_id, arrivals.c.position == position
    )
    return bool(await connection.scalar(query))


async def _later_spans(connection: AsyncConnection, line_id: int) -> set[tuple[int, int]]:
    """Where baselines learned the measurements that were added to a running line."""
    query = select(baselines.c.report["spans"]).where(baselines.c.line_id == line_id)
    listed = await connection.scalars(query)
    return {(span["first"], span["last"]) for spans in listed for span in (spans or [])[1:]}


async def _drop(
    connection: AsyncConnection,
    line_id: int,
    after: int,
    last: int,
    learning: dict[str | None, int],
    joins: Iterable[str],
) -> None:
    position, variant = arrivals.c.position, func.coalesce(arrivals.c.variant, "")
    needed = [
        exists().where(
            alarms.c.line_id == line_id,
            func.least(alarms.c.onset, alarms.c.opened) <= position,
            func.coalesce(alarms.c.cleared, last) >= position,
            func.coalesce(alarms.c.cleared, last) > after,
        ),
        exists().where(
            baselines.c.line_id == line_id,
            position.between(baselines.c.first_position, baselines.c.last_position),
            or_(baselines.c.variant == "", baselines.c.variant == variant),
        ),
        *(_holds_a_suspect(line_id, field) for field in joins),
        *(position.between(*span) for span in await _later_spans(connection, line_id)),
        *(
            (position >= first) if name is None else (position >= first) & (variant == name)
            for name, first in learning.items()
        ),
    ]
    await connection.execute(
        delete(arrivals).where(
            arrivals.c.line_id == line_id,
            position.between(after + 1, last),
            *(~need for need in needed),
        )
    )
    await connection.execute(
        delete(checkpoints).where(checkpoints.c.line_id == line_id, checkpoints.c.position < last)
    )


def _holds_a_suspect(line_id: int, field: str) -> Exists:
    """An assembly may be built long after the alarm of its component has cleared."""
    part = arrivals.alias()
    return exists().where(
        part.c.line_id == line_id,
        part.c.product == arrivals.c.labels[field].astext,
        alarms.c.line_id == line_id,
        part.c.position.between(alarms.c.onset, func.coalesce(alarms.c.cleared, part.c.position)),
    )
