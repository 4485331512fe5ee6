"""Reads a line's stored arrivals for a study, a little at a time, so that ingest goes on."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection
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
from app.reports.columns import Page, read_page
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

    async def stretches(
        self, period: Period, labels: Collection[str | None] = (), products: bool = False
    ) -> AsyncIterator[Stretch]:
        """Text is dear to fetch, so `products` and `labels` come only if they are asked for.

        No connection is held between pages.
        """
        width, subgroup = len(self.definition.measurements), self.definition.subgroup
        page, most = (
            min(rows, readings // width)
            for rows, readings in ((_PAGE_ROWS, _PAGE_READINGS), (_STRETCH_ROWS, _STRETCH_READINGS))
        )
        wanted = {*labels, *period.labels, subgroup.field if subgroup else None}
        names = [name for name in self.definition.labels if name in wanted]
        for start in range(period.first, period.last + 1, most):
            end = min(start + most - 1, period.last)
            pages = []
            for first in range(start, end + 1, page):
                async with self.database.connect() as connection:
                    db, last = await driver(connection), min(first + page - 1, end)
                    if found := await read_page(
                        db, self.archive, self.definition, first, last, names, products
                    ):
                        pages.append(found)
                    if last == end:
                        await self.archive.require_line(db)
            if pages:
                yield await asyncio.to_thread(_stretch, self.definition, period, pages)

    async def study(
        self,
        period: Period,
        *studies: Callable[[Stretch], None],
        labels: Collection[str | None] = (),
    ) -> None:
        """Each stretch is studied in a thread while Postgres finds the next."""

        def add_to_each(stretch: Stretch) -> None:
            for add in studies:
                add(stretch)

        adding: asyncio.Future[None] = asyncio.ensure_future(asyncio.sleep(0))
        try:
            async for stretch in self.stretches(period, labels):
                await adding
                adding = asyncio.ensure_future(asyncio.to_thread(add_to_each, stretch))
        finally:
            await adding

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
                read = np.unpackbits(np.frombuffer(start, np.uint8)[1:])[: len(then.measurements)]
                moved = await self.archive.moved(
                    db, read[None].astype(float), version, self.definition
                )
                counted[name] = counted.get(name, 0) + count * (moved[0] == 1)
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

    async def activations(self) -> list[tuple[int, Activate]]:
        """Oldest first, each with the position after which it took effect."""
        query = "SELECT position, command::text FROM commands WHERE line_id = $1 ORDER BY revision"
        async with self.database.connect() as connection:
            rows = await (await driver(connection)).fetch(query, self.head.id)
        commands = ((at, msgspec.json.decode(text, type=Command)) for at, text in rows)
        return [(at, command) for at, command in commands if isinstance(command, Activate)]

    async def learned_from(self, position: int) -> dict[str, Period]:
        """By variant, the range of the baseline in use at this position, or else of its first."""
        async with self.database.connect() as connection:
            baselines = await (await driver(connection)).fetch(
                "SELECT version, first_position, last_position FROM baselines"
                " WHERE line_id = $1 AND first_position IS NOT NULL",
                self.head.id,
            )
        ranges = {version: Period(first, last) for version, first, last in baselines}
        found: dict[str, Period] = {}
        for at, each in await self.activations():
            if each.version in ranges and (at <= position or each.variant not in found):
                found[each.variant] = ranges[each.version]
        return found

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


def _stretch(definition: LineDefinition, period: Period, pages: list[Page]) -> Stretch:
    positions = np.concatenate([page.positions for page in pages])
    arrivals = Arrivals.joined([page.arrivals for page in pages])
    voided = [(int(positions.searchsorted(at)), j) for page in pages for at, j in page.voided]
    return period.stretch(definition, positions, arrivals, voided)
