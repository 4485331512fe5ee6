"""Runs the stored log through the monitors again. Nothing is written and nothing announced."""

from collections.abc import AsyncIterator
from dataclasses import dataclass

import msgspec
import numpy as np

from app.log.charting import Charting, Command
from app.log.head import Head
from app.log.stored import Archive
from app.monitoring.alarms.record import Change
from app.monitoring.arrivals import Arrivals
from app.stores.postgres import Driver
from charts import Trace
from charts.chart import Ints

PAGE = 2_000
"""Arrivals read at a time."""


class BrokenLog(RuntimeError):
    """The log does not lead to the position that was asked for."""


@dataclass(frozen=True)
class Checkpoint:
    position: int
    revision: int
    definition_version: int
    state: bytes


@dataclass(frozen=True)
class Stretch:
    """What one page of arrivals, or one command, did."""

    changes: list[Change]
    trace: Trace | None = None


@dataclass(frozen=True)
class Traced:
    """Stored arrivals and what the charts made of them, in the current definition's columns."""

    positions: Ints
    arrivals: Arrivals
    trace: Trace
    """NaN for rows that are not charted yet, or older than retention lets a replay reach."""


async def checkpoint_at(db: Driver, head: Head, position: int) -> Checkpoint | None:
    """The newest one that had charted no more than `position` arrivals."""
    row = await db.fetchrow(
        "SELECT position, revision, definition_version, state FROM checkpoints"
        " WHERE line_id = $1 AND position <= $2 AND revision <= $3"
        " ORDER BY position DESC, revision DESC LIMIT 1",
        head.id,
        position,
        head.revision,
    )
    return None if row is None else Checkpoint(*row)


async def complete_after(db: Driver, head: Head) -> int:
    """The position beyond which retention has dropped nothing."""
    query = "SELECT coalesce(min(position), 0) FROM checkpoints WHERE line_id = $1"
    position: int = await db.fetchval(query, head.id)
    return position


async def replay(
    db: Driver, head: Head, charting: Charting, revision: int, last: int, traced: bool = False
) -> AsyncIterator[Stretch]:
    """Move `charting`, which has had the commands up to `revision`, on to position `last`."""
    logged = await db.fetch(
        "SELECT position, command::text FROM commands"
        " WHERE line_id = $1 AND revision > $2 AND revision <= $3 AND position <= $4"
        " ORDER BY revision",
        head.id,
        revision,
        head.revision,
        last,
    )
    for position, command in [*logged, (last, None)]:
        while (reached := charting.state.position) < position:
            end = min(position, reached + PAGE)
            rows = await charting.archive.rows(db, reached + 1, end)
            if len(rows) != end - reached or charting.state.due is not None:
                raise BrokenLog(f"the log cannot be replayed beyond position {reached}")
            arrivals = await charting.archive.arrivals(
                db, rows, charting.line.definition, as_received=True
            )
            trace = Trace.blank(arrivals.values.shape) if traced else None
            yield Stretch(await charting.step(db, arrivals, trace), trace)
        if command is not None:
            yield Stretch(await charting.apply(db, msgspec.json.decode(command, type=Command)))


async def trace_range(db: Driver, head: Head, first: int, last: int) -> Traced:
    """Costs the range plus one checkpoint interval, however long the line's history is."""
    archive = Archive(head.id)
    layout = await archive.definition(db, head.definition_version)
    rows = await archive.rows(db, first, min(last, head.position))
    positions = np.array([row["position"] for row in rows], dtype=np.int64)
    arrivals = await archive.arrivals(db, rows, layout)
    whole = Trace.blank(arrivals.values.shape)
    last = min(last, head.charted)
    start = await checkpoint_at(db, head, max(first - 1, await complete_after(db, head)))
    if start is not None and rows:
        charting = await Charting.open(db, archive, start.definition_version, start.state)
        reached = start.position
        async for stretch in replay(db, head, charting, start.revision, last, traced=True):
            if stretch.trace is None:
                continue
            here = (positions > reached) & (positions <= charting.state.position)
            for name in ("level", "expected", "margin"):
                part = getattr(stretch.trace, name)[positions[here] - reached - 1]
                getattr(whole, name)[here] = await archive.moved(
                    db, part, charting.definition_version, layout
                )
            reached = charting.state.position
    return Traced(positions, arrivals, whole)
