"""A page of stored arrivals as columns, at half the cost of `Archive.arrivals`.

It fetches only what a study asks for, and leaves the few corrected rows to the archive.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from app.log.packing import unpack
from app.log.stored import COLUMNS, Archive
from app.monitoring.arrivals import Arrivals
from app.monitoring.definition import LineDefinition
from app.stores.postgres import Driver
from charts.chart import Floats, Ints

_CORRECTED = f"""
    SELECT {COLUMNS} FROM arrivals WHERE line_id = $1 AND position = ANY($2) ORDER BY position"""


class Page(NamedTuple):
    positions: Ints
    arrivals: Arrivals
    voided: list[tuple[int, int]]
    """By position and column."""


async def read_page(
    db: Driver,
    archive: Archive,
    layout: LineDefinition,
    first: int,
    last: int,
    labels: Sequence[str],
    products: bool,
) -> Page | None:
    """None if retention has dropped all of these positions."""
    texts = "".join(f", labels ->> ${4 + index}::text" for index in range(len(labels)))
    rows = await db.fetch(
        "SELECT position, time, definition_version, readings, earlier, corrections IS NOT NULL,"
        f" variant, {'product' if products else 'NULL'}{texts} FROM arrivals"
        " WHERE line_id = $1 AND position BETWEEN $2 AND $3 ORDER BY position",
        *(archive.line_id, first, last, *labels),
    )
    if not rows:
        return None
    columns = list(zip(*rows, strict=True))
    positions, times, versions = (np.array(column, np.int64) for column in columns[:3])
    readings, earlier, corrected = columns[3:6]

    async def unpacked(packed: Sequence[bytes | None]) -> Floats:
        values = np.empty((len(rows), len(layout.measurements)))
        for version in np.unique(versions).tolist():
            own, then = versions == version, await archive.definition(db, version)
            stored = unpack(list(compress(packed, own.tolist())), len(then.measurements))
            values[own] = await archive.moved(db, stored, version, layout)
        return values

    arrivals = Arrivals(
        products=list(columns[7]),
        times=times,
        variants=list(columns[6]),
        values=await unpacked(readings),
        earlier=await unpacked(earlier) if any(earlier) else None,
        labels=dict(zip(labels, map(list, columns[8:]), strict=True)),
    )
    page = Page(positions, arrivals, [])
    if any(corrected):
        await _correct(db, archive, layout, page, list(compress(positions.tolist(), corrected)))
    return page


async def _correct(
    db: Driver, archive: Archive, layout: LineDefinition, page: Page, positions: list[int]
) -> None:
    if rows := await db.fetch(_CORRECTED, archive.line_id, positions):
        places = page.positions.searchsorted([row["position"] for row in rows])
        right, arrivals = await archive.arrivals(db, rows, layout), page.arrivals
        voided = np.argwhere(np.isnan(right.values) & ~np.isnan(arrivals.values[places]))
        page.voided.extend((rows[index]["position"], column) for index, column in voided.tolist())
        arrivals.values[places] = right.values
        if arrivals.earlier is not None and right.earlier is not None:
            arrivals.earlier[places] = right.earlier
