"""Finds stored arrivals and rejected rows again."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import func, or_, select, text
from sqlalchemy.ext.asyncio import AsyncConnection

from app.events.stream import moment
from app.log.head import Head
from app.log.packing import unpack
from app.log.stored import COLUMNS, Archive, corrections_of, stored_labels
from app.monitoring.arrivals import NO_TIME, format_time
from app.stores.postgres import Database, Driver, driver
from app.stores.tables import arrivals, rejected_rows
from app.web.labels import LabelFilter

PAGE = 1_000
_NEARBY = 20
"""A page of a span of time is first sought among this many times its length of positions."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Selection:
    first: int
    last: int
    labels: LabelFilter
    product: str | None = None
    since: datetime | None = None
    until: datetime | None = None


async def find_arrivals(
    connection: AsyncConnection, archive: Archive, selection: Selection, limit: int
) -> list[dict[str, Any]]:
    """Oldest first. Only at its two ends is a span of time searched as a whole."""
    line_id, rows = archive.line_id, []
    if selection.since is not None or selection.until is not None:
        nearby = replace(selection, last=min(selection.last, selection.first + _NEARBY * limit))
        rows = await _rows(connection, line_id, nearby, limit)
        selection = replace(selection, first=nearby.last + 1)
        if len(rows) < limit:
            selection = await _narrowed(connection, line_id, selection)
    if len(rows) < limit:
        rows += await _rows(connection, line_id, selection, limit - len(rows))
    return await documents(await driver(connection), archive, rows)


async def documents(db: Driver, archive: Archive, rows: Sequence[Any]) -> list[dict[str, Any]]:
    """Rows of `COLUMNS`, each with the measurements that the line had when it came.

    They go by their present names.
    """
    values = {}
    for version in {row["definition_version"] for row in rows}:
        names = await archive.names(db, version)
        own = [row for row in rows if row["definition_version"] == version]
        table = unpack([row["readings"] for row in own], len(names)).tolist()
        for row, readings in zip(own, table, strict=True):
            read = {n: v for n, v in zip(names, readings, strict=True) if v == v}
            values[row["position"]] = (
                _corrected(row, names, read) if row["corrections"] else {"values": read}
            )
    return [
        {
            "position": row["position"],
            "product": row["product"],
            "time": format_time(row["time"]),
            "variant": row["variant"],
            "labels": stored_labels(row),
            "received": moment(row["received_at"]),
            **values[row["position"]],
        }
        for row in rows
    ]


async def pages(
    database: Database, archive: Archive, selection: Selection
) -> AsyncIterator[list[dict[str, Any]]]:
    """All of a selection, or `LineGone`. No connection is held while the caller has a page."""
    while selection.first <= selection.last:
        async with database.connect() as connection:
            page = await find_arrivals(connection, archive, selection, PAGE)
            await archive.require_line(await driver(connection))
        yield page
        if len(page) < PAGE:
            return
        selection = replace(selection, first=page[-1]["position"] + 1)


async def every_name(db: Driver, archive: Archive, head: Head) -> tuple[list[str], list[str]]:
    """The line's labels and its measurements, each followed by those that it had once."""
    labels: dict[str, None] = {}
    measurements: dict[str, None] = {}
    for version in range(head.definition_version, 0, -1):
        definition = await archive.definition(db, version)
        labels |= dict.fromkeys(definition.labels)
        measurements |= dict.fromkeys(await archive.names(db, version))
    return list(labels), list(measurements)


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


def _corrected(row: Any, names: list[str], read: dict[str, float]) -> dict[str, Any]:
    own = [(names[each.column], each) for each in corrections_of(row) if each.of == "readings"]
    latest = read | {name: each.value for name, each in own}
    values = {name: value for name, value in latest.items() if value is not None}
    corrections = [
        {"measurement": name, "original": read[name], "value": each.value}
        | {"time": each.time, "by": each.by, "comment": each.comment}
        for name, each in own
    ]
    return {"values": values} | ({"corrections": corrections} if corrections else {})


async def _rows(
    connection: AsyncConnection, line_id: int, selection: Selection, limit: int
) -> list[Any]:
    query = select(text(COLUMNS)).select_from(arrivals).where(*_conditions(line_id, selection))
    found = await connection.execute(query.order_by(arrivals.c.position).limit(limit))
    return list(found.mappings())


async def _narrowed(connection: AsyncConnection, line_id: int, selection: Selection) -> Selection:
    """Turns a span of time into one of positions, so as not to search the whole history."""
    if selection.first > selection.last:
        return selection
    position = arrivals.c.position + 0  # or Postgres would walk the primary key from each end
    query = select(func.min(position), func.max(position)).where(
        arrivals.c.fingerprint.is_not(None), *_conditions(line_id, selection)
    )
    first, last = (await connection.execute(query)).one()
    return replace(selection, first=first or 1, last=last or 0)


def _conditions(line_id: int, selection: Selection) -> list[Any]:
    conditions = [
        arrivals.c.line_id == line_id,
        arrivals.c.position.between(selection.first, selection.last),
    ]
    for name, values in selection.labels.labels.items():
        conditions.append(or_(*(arrivals.c.labels.contains({name: value}) for value in values)))
    if selection.labels.variants:
        conditions.append(arrivals.c.variant.in_(selection.labels.variants))
    if selection.product is not None:
        conditions.append(arrivals.c.product == selection.product)
    if selection.since is not None:
        conditions.append(arrivals.c.time >= _microseconds(selection.since))
    if selection.until is not None:
        conditions += [arrivals.c.time > NO_TIME, arrivals.c.time < _microseconds(selection.until)]
    return conditions


def _microseconds(when: datetime) -> int:
    return (when - _EPOCH) // timedelta(microseconds=1)
