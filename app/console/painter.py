"""Makes a stored line's pictures, by replaying a bounded range of its log."""

import asyncio
from dataclasses import dataclass
from typing import Any

from app.console import queries
from app.console.pictures.picture import picture
from app.console.pictures.window import Window
from app.console.tails import Tails
from app.log.head import Head, read_head
from app.log.replay import trace_range
from app.log.stored import Archive
from app.monitoring.definition import LineDefinition
from app.stores.postgres import Database, Driver, driver

MAX_ARRIVALS = 5_000
MAX_SERIES = 50


@dataclass(frozen=True)
class View:
    """`count` arrivals that end at `last`, or at the newest one."""

    count: int
    last: int | None
    measurements: frozenset[str]
    """Those to chart. The heat map covers all."""


class Painter:
    """A worker paints one picture at a time, so that viewers cannot crowd out ingest."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._tails = Tails()
        self._turn = asyncio.Lock()

    async def paint(self, line: str, view: View) -> dict[str, Any]:
        async with self._turn:
            async with self._database.connect() as connection:
                db = await driver(connection)
                head = await read_head(db, line)
                last = min(view.last or head.position, head.position)
                first = max(last - view.count + 1, 1)
                definition = await Archive(head.id).definition(db, head.definition_version)
                window = await self._window(db, head, first, last)
                alarms = await queries.alarms_around(db, head.id, first, last)
                milestones = await queries.milestones(db, head.id, first, last)
            columns = _columns(definition, view.measurements)
            return await asyncio.to_thread(picture, definition, window, columns, alarms, milestones)

    async def _window(self, db: Driver, head: Head, first: int, last: int) -> Window:
        if last == head.position and (tail := await self._tails.window(db, head, first)):
            return tail
        traced = await trace_range(db, head, first, last)
        # Retention may have dropped the start of the range.
        return Window(last - len(traced.positions) + 1, [(traced.arrivals, traced.trace)])


def _columns(definition: LineDefinition, names: frozenset[str]) -> list[int]:
    """An old alarm may name a measurement that the line no longer has."""
    return [column for name, column in definition.column_of.items() if name in names]
