"""Reads a line's stored arrivals for a study, a little at a time, so that ingest goes on."""

import asyncio
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, replace
from datetime import datetime

import msgspec
import numpy as np

from app.log.charting import Activate, Command
from app.log.head import Head
from app.log.stored import Archive
from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.definition import LineDefinition
from app.quality.period import Period
from app.quality.stretch import Stretch
from app.runtime import Runtime
from app.stores.postgres import Database, driver
from charts.chart import Ints

_PAGE_ROWS, _PAGE_READINGS = 2_000, 100_000
"""One query's worth, which the event loop unpacks."""
_STRETCH_ROWS, _STRETCH_READINGS = 40_000, 1_000_000
"""What a thread takes on at once."""

# Without the "+ 0", Postgres would walk the primary key from each end.
_SPAN = """
    SELECT min(position + 0), max(position + 0) FROM arrivals
    WHERE line_id = $1 AND position BETWEEN $2 AND $3
        AND time >= $4 AND time < $5 AND fingerprint IS NOT NULL"""
# Packed readings start with a format number and a bit for each that is present.
_COUNTS = """
    SELECT definition_version, variant,
        substring(readings FROM 1 FOR ($3::int[])[definition_version]), count(*)
    FROM arrivals WHERE line_id = $1 AND position < $2 GROUP BY 1, 2, 3"""


@dataclass(frozen=True)
class Record:
    """A line's past, in the columns of its present definition."""

    database: Database
    head: Head
    archive: Archive
    definition: LineDefinition

    @classmethod
    async def open(cls, runtime: Runtime, line: str) -> "Record":
        head = await runtime.head(line)
        archive = Archive(head.id)
        async with runtime.database.connect() as connection:
            definition = await archive.definition(await driver(connection), head.definition_version)
        return cls(runtime.database, head, archive, definition)

    async def period(
        self,
        since: datetime | None = None,
        until: datetime | None = None,
        first: int | None = None,
        last: int | None = None,
    ) -> Period:
        """A line whose arrivals have no times goes by when they were received."""
        async with self.database.connect() as connection:
            db, line = await driver(connection), self.head.id
            oldest = await db.fetchval(
                "SELECT min(position) FROM arrivals WHERE line_id = $1", line
            )
            first = max(first or 1, oldest or 1)
            last = min(last or self.head.position, self.head.position)
            period = Period(first, last, since, until)
            if (since or until) and self.head.newest_time != NO_TIME:
                first, last = await db.fetchrow(_SPAN, line, first, last, *period.times)
                return replace(period, first=first or 1, last=last or 0)
        first = await self._received_from(since, first, last) if since else first
        last = await self._received_from(until, first, last) - 1 if until else last
        return replace(period, first=first, last=last)

    async def stretches(self, period: Period) -> AsyncIterator[Stretch]:
        """No connection is held between pages."""
        width = len(self.definition.measurements)
        page, most = (
            min(rows, readings // width)
            for rows, readings in ((_PAGE_ROWS, _PAGE_READINGS), (_STRETCH_ROWS, _STRETCH_READINGS))
        )
        for start in range(period.first, period.last + 1, most):
            end = min(start + most - 1, period.last)
            parts, positions = [], []
            for first in range(start, end + 1, page):
                async with self.database.connect() as connection:
                    db = await driver(connection)
                    if rows := await self.archive.rows(db, first, min(first + page - 1, end)):
                        parts.append(await self.archive.arrivals(db, rows, self.definition))
                        positions.append(np.array([row[0] for row in rows]))
            async with self.database.connect() as connection:
                await self.archive.require_line(await driver(connection))
            if parts:
                yield await asyncio.to_thread(self._stretch, period, positions, parts)

    async def study(self, period: Period, *studies: Callable[[Stretch], None]) -> None:
        async for stretch in self.stretches(period):
            for add in studies:
                await asyncio.to_thread(add, stretch)

    async def counted_before(self, position: int) -> dict[str, Ints]:
        """By variant, how many readings each column has had before this position."""
        counted: dict[str, Ints] = {}
        async with self.database.connect() as connection:
            db, versions = await driver(connection), range(1, self.head.definition_version + 1)
            past = [await self.archive.definition(db, version) for version in versions]
            lengths = [1 + (len(then.measurements) + 7) // 8 for then in past]
            rows = await db.fetch(_COUNTS, self.head.id, position, lengths)
            for version, variant, start, count in rows:
                then, name = past[version - 1], (self.definition.variant_field and variant) or ""
                read = np.unpackbits(
                    np.frombuffer(start, np.uint8)[1:], count=len(then.measurements)
                )
                moved = await self.archive.moved(
                    db, read[None].astype(float), version, self.definition
                )
                counted[name] = counted.get(name, 0) + count * np.nan_to_num(moved[0]).astype(
                    np.int64
                )
        return counted

    async def variants(self, period: Period, most: int) -> list[str]:
        """The period's most frequent ones, by name."""
        if self.definition.variant_field is None:
            return [""]
        async with self.database.connect() as connection:
            rows = await (await driver(connection)).fetch(
                "SELECT coalesce(variant, '') FROM arrivals WHERE line_id = $1"
                " AND position BETWEEN $2 AND $3 GROUP BY 1 ORDER BY count(*) DESC LIMIT $4",
                *(self.head.id, period.first, period.last, most),
            )
        return sorted(row[0] for row in rows)

    async def learned_from(self, position: int) -> dict[str, Period]:
        """By variant, the range of the baseline in use at this position, or else of its first."""
        async with self.database.connect() as connection:
            db = await driver(connection)
            commands = await db.fetch(
                "SELECT position, command::text FROM commands WHERE line_id = $1 ORDER BY revision",
                self.head.id,
            )
            baselines = await db.fetch(
                "SELECT version, first_position, last_position FROM baselines"
                " WHERE line_id = $1 AND first_position IS NOT NULL",
                self.head.id,
            )
        ranges = {version: Period(first, last) for version, first, last in baselines}
        found: dict[str, Period] = {}
        for at, text in commands:
            match msgspec.json.decode(text, type=Command):
                case Activate(variant, version) if version in ranges:
                    if at <= position or variant not in found:
                        found[variant] = ranges[version]
        return found

    def _stretch(self, period: Period, positions: list[Ints], parts: list[Arrivals]) -> Stretch:
        return period.stretch(self.definition, np.concatenate(positions), Arrivals.joined(parts))

    async def _received_from(self, moment: datetime, first: int, last: int) -> int:
        """The first position received at or after this moment, by bisection."""
        query = (
            "SELECT received_at FROM arrivals WHERE line_id = $1 AND position >= $2"
            " ORDER BY position LIMIT 1"
        )
        async with self.database.connect() as connection:
            db = await driver(connection)
            while first <= last:
                middle = (first + last) // 2
                received = await db.fetchval(query, self.head.id, middle)
                early = received is not None and received < moment
                first, last = (middle + 1, last) if early else (first, middle - 1)
        return first
