"""Finds stored arrivals and rejected rows again."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.ext.asyncio import AsyncConnection

from app.events.stream import moment
from app.log.head import Head
from app.log.packing import unpack
from app.log.stored import Archive
from app.monitoring.arrivals import NO_TIME, format_time
from app.monitoring.definition import LineDefinition
from app.stores.postgres import Database, driver
from app.stores.tables import arrivals, rejected_rows

PAGE = 1_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Selection:
    first: int
    last: int
    product: str | None = None
    since: datetime | None = None
    until: datetime | None = None


async def find_arrivals(
    connection: AsyncConnection, archive: Archive, selection: Selection, limit: int
) -> list[dict[str, Any]]:
    """Oldest first, each with the measurements that the line had when it came."""
    query = select(arrivals).where(*_conditions(archive.line_id, selection))
    rows = (await connection.execute(query.order_by(arrivals.c.position).limit(limit))).all()
    values = {}
    for version in {row.definition_version for row in rows}:
        then = await archive.definition(await driver(connection), version)
        names = [measurement.name for measurement in then.measurements]
        own = [row for row in rows if row.definition_version == version]
        table = unpack([row.readings for row in own], len(names)).tolist()
        for row, readings in zip(own, table, strict=True):
            values[row.position] = {n: v for n, v in zip(names, readings, strict=True) if v == v}
    return [
        {
            "position": row.position,
            "product": row.product,
            "time": format_time(row.time),
            "variant": row.variant,
            "received": moment(row.received_at),
            "values": values[row.position],
        }
        for row in rows
    ]


async def narrowed(connection: AsyncConnection, line_id: int, selection: Selection) -> Selection:
    """Turns a span of time into one of positions, so that paging does not search the history."""
    if selection.since is None and selection.until is None:
        return selection
    position = arrivals.c.position + 0  # or Postgres would walk the primary key from each end
    query = select(func.min(position), func.max(position)).where(
        arrivals.c.fingerprint.is_not(None), *_conditions(line_id, selection)
    )
    first, last = (await connection.execute(query)).one()
    return replace(selection, first=first or 1, last=last or 0)


async def pages(
    database: Database, archive: Archive, selection: Selection
) -> AsyncIterator[list[dict[str, Any]]]:
    """All of a selection. No connection is held while the caller has a page."""
    while selection.first <= selection.last:
        async with database.connect() as connection:
            page = await find_arrivals(connection, archive, selection, PAGE)
        yield page
        if len(page) < PAGE:
            return
        selection = replace(selection, first=page[-1]["position"] + 1)


async def every_measurement(connection: AsyncConnection, archive: Archive, head: Head) -> list[str]:
    """The line's measurements, followed by those that it had once."""
    db = await driver(connection)
    names: dict[str, None] = {}
    for version in range(head.definition_version, 0, -1):
        definition = await archive.definition(db, version)
        names |= dict.fromkeys(measurement.name for measurement in definition.measurements)
    return list(names)


def by_stage(definition: LineDefinition, found: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """A product's latest readings at each stage, from its arrivals."""
    latest = {name: value for arrival in found for name, value in arrival["values"].items()}
    return [
        {"stage": stage.name, "values": {m.name: latest.get(m.name) for m in stage.measurements}}
        for stage in definition.stages
    ]


async def newest_position(
    connection: AsyncConnection, line_id: int, product: str, skipping: int
) -> int | None:
    """Of the product's arrivals, but for the newest `skipping`."""
    query = select(arrivals.c.position).where(
        arrivals.c.line_id == line_id, arrivals.c.product == product
    )
    position: int | None = await connection.scalar(
        query.order_by(arrivals.c.position.desc()).offset(skipping).limit(1)
    )
    return position


async def find_rejected(
    connection: AsyncConnection, line_id: int, before: int | None, limit: int
) -> list[dict[str, Any]]:
    """Newest first."""
    query = select(rejected_rows).where(rejected_rows.c.line_id == line_id)
    if before is not None:
        query = query.where(rejected_rows.c.id < before)
    rows = await connection.execute(query.order_by(rejected_rows.c.id.desc()).limit(limit))
    return [
        {
            "id": row.id,
            "received": moment(row.received_at),
            "row": row.row,
            "reason": row.reason,
            "raw": row.raw,
        }
        for row in rows
    ]


def _conditions(line_id: int, selection: Selection) -> list[Any]:
    conditions = [
        arrivals.c.line_id == line_id,
        arrivals.c.position.between(selection.first, selection.last),
    ]
    if selection.product is not None:
        conditions.append(arrivals.c.product == selection.product)
    if selection.since is not None:
        conditions.append(arrivals.c.time >= _microseconds(selection.since))
    if selection.until is not None:
        conditions += [arrivals.c.time > NO_TIME, arrivals.c.time < _microseconds(selection.until)]
    return conditions


def _microseconds(when: datetime) -> int:
    return (when - _EPOCH) // timedelta(microseconds=1)
