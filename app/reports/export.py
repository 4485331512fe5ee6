"""A row per product, with its latest reading of each measurement, for a spreadsheet."""

import asyncio
from collections.abc import AsyncIterator, Collection
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from app.log.stored import COLUMNS
from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.definition import LineDefinition
from app.quality.period import Period, as_moment, local_time
from app.reports.record import Record
from app.stores.postgres import driver
from charts.chart import Floats

_PAGE = 1_000

_BEGUN = """
    SELECT name FROM unnest($2::text[]) AS name
    WHERE (SELECT position FROM arrivals WHERE line_id = $1 AND product = name
           ORDER BY position LIMIT 1) < $3"""
_LATER = f"""
    SELECT later.* FROM unnest($2::text[]) AS name, LATERAL (
        SELECT {COLUMNS} FROM arrivals
        WHERE line_id = $1 AND product = name AND position BETWEEN $3 AND $4
        ORDER BY position LIMIT {_PAGE}) later
    ORDER BY position LIMIT {_PAGE}"""


@dataclass(slots=True)
class _Product:
    name: str | None
    position: int
    wanted: bool
    values: Floats
    texts: list[str | None]
    """Its variant and labels."""
    times: tuple[int, ...] = ()
    """The earliest and the latest."""


def header(definition: LineDefinition) -> list[str]:
    zone = definition.timezone
    fixed = ["product", "position", f"first time ({zone})", f"last time ({zone})", "variant"]
    return [*fixed, *definition.labels, *(each.name for each in definition.measurements)]


async def pages(record: Record, period: Period) -> AsyncIterator[list[list[object]]]:
    """In the order of first arrivals. An arrival that names no product is a row by itself."""
    for first in range(period.first, period.last + 1, _PAGE):
        last = min(first + _PAGE - 1, period.last)
        products: dict[str | int, _Product] = {}
        async with record.database.connect() as connection:
            db, line = await driver(connection), record.head.id
            rows = await record.archive.rows(db, first, last)
            names = {row["product"] for row in rows} - {None}
            names -= {row[0] for row in await db.fetch(_BEGUN, line, list(names), first)}
            rows = [row for row in rows if row["product"] in names or row["product"] is None]
            while rows:
                arrivals = await record.archive.arrivals(db, rows, record.definition)
                positions = [row["position"] for row in rows]
                _merge(products, record.definition, arrivals, positions, period)
                after = max(last, positions[-1]) + 1
                rows = await db.fetch(_LATER, line, list(names), after, record.head.position)
            await record.archive.require_line(db)
        yield await asyncio.to_thread(_rows, record.definition, products.values())


def _merge(
    products: dict[str | int, _Product],
    definition: LineDefinition,
    arrivals: Arrivals,
    positions: list[int],
    period: Period,
) -> None:
    texts = zip(arrivals.variants, *map(arrivals.label, definition.labels), strict=True)
    columns = arrivals.products, positions, period.holds(arrivals.times), arrivals.values, texts
    for time, name, position, wanted, values, own in zip(
        arrivals.times.tolist(), *columns, strict=True
    ):
        product = products.get(name or position)
        if product is None:
            product = products[name or position] = _Product(name, position, wanted, values, [*own])
        else:
            product.values = np.where(np.isnan(values), product.values, values)
            product.texts = [new or old for new, old in zip(own, product.texts, strict=True)]
        if time != NO_TIME:
            product.times = min([time, *product.times]), max([time, *product.times])


def _rows(definition: LineDefinition, products: Collection[_Product]) -> list[list[object]]:
    zone = ZoneInfo(definition.timezone)
    return [
        [
            product.name,
            product.position,
            *([local_time(as_moment(time), zone) for time in product.times] or ["", ""]),
            *product.texts,
            *(value if value == value else None for value in product.values.tolist()),
        ]
        for product in products
        if product.wanted
    ]
