"""Corrects or voids a stored reading. The reading itself stays, since replay needs it."""

from math import nan
from typing import Any

from msgspec import structs
from sqlalchemy.ext.asyncio import AsyncConnection

from app.audit.differences import Difference
from app.audit.trail import Author, record
from app.log.draft import Draft
from app.log.stored import COLUMNS, Archive, Correction, corrections_of
from app.monitoring.definition import LineDefinition
from app.problem import Problem
from app.readers.parsed import BadCell
from app.readers.values.numbers import Numbers
from app.readers.values.readings import read_reading, sample_problem
from app.stores.postgres import Driver, driver, json_text

# The product's later arrivals, and those of the assemblies that hold it.
_FOLLOWING = f"""
    (SELECT {COLUMNS} FROM arrivals WHERE line_id = $1 AND position > $2 AND product = $3
        ORDER BY position LIMIT 1000)
    UNION
    (SELECT {COLUMNS} FROM arrivals WHERE line_id = $1 AND position > $2
        AND labels @> ANY($4::text[]::jsonb[]) LIMIT 1000)
    ORDER BY position"""


async def correct(
    connection: AsyncConnection,
    draft: Draft,
    position: int,
    measurement: str,
    value: float | None,
    signed: dict[str, Any],
) -> None:
    """A `value` of None voids it."""
    db, archive = await driver(connection), draft.live.archive
    if not (rows := await archive.rows(db, position, position)):
        raise Problem(404, f"this line has no arrival at position {position}")
    (row,) = rows
    then = await archive.definition(db, row["definition_version"])
    names = await archive.names(db, row["definition_version"])
    column = names.index(measurement) if measurement in names else None
    received = (await archive.values(db, rows, "readings", then))[0].tolist()
    if column is None or received[column] != received[column]:
        raise Problem(422, f'measurement: arrival {position} has no reading of "{measurement}"')
    readings = (await archive.arrivals(db, rows, then)).values[0].tolist()
    old = _number(readings[column])
    if value == old:
        return
    readings[column] = nan if value is None else value
    _check(then, readings, column)

    author = Author.of(signed)
    own = Correction("readings", column, value, signed["time"], author.by, author.comment)
    await _add(db, archive, row, own)
    await _correct_copies(db, archive, row, then, own, old)
    draft.live.token = object()  # forgets the products that are cached
    subject = f"position {position}" + (f", product {row['product']}" if row["product"] else "")
    action = "reading.voided" if value is None else "reading.corrected"
    changes = [Difference(path=measurement, old=old, new=value)]
    await record(connection, author, action, changes, draft.head.name, subject)


def _check(definition: LineDefinition, readings: list[float], column: int) -> None:
    """By the rules that the readings had to meet when they came."""
    if readings[column] == readings[column]:
        try:
            read_reading(
                readings[column],
                definition.measurements[column],
                column,
                Numbers(".", list, False, False),
            )
        except BadCell as error:
            raise Problem(422, f"value: {error}") from None
    for measurement, count in zip(definition.measurements, readings, strict=True):
        if measurement.sample_size_field and count == count:
            size = readings[definition.column_of[measurement.sample_size_field]]
            if problem := sample_problem(measurement, count, size):
                raise Problem(422, f'value: for "{measurement.name}", {problem}')


async def _correct_copies(
    db: Driver, archive: Archive, row: Any, then: LineDefinition, own: Correction, old: float | None
) -> None:
    """Arrivals downstream hold the reading too, until the product is measured there again."""
    product = row["product"]
    fields = [field for field, columns in then.joins.items() if own.column in columns]
    holding = [json_text({field: product}) for field in fields]
    for later in await db.fetch(_FOLLOWING, archive.line_id, row["position"], product, holding):
        earlier = (await archive.arrivals(db, [later], then)).earlier
        if earlier is not None and _number(earlier[0, own.column]) == old:
            columns = await archive.columns(db, later["definition_version"], then)
            if own.column in columns:
                copy = structs.replace(own, of="earlier", column=columns.index(own.column))
                await _add(db, archive, later, copy)
        again = (await archive.values(db, [later], "readings", then))[0, own.column]
        if again == again:
            return


async def _add(db: Driver, archive: Archive, row: Any, correction: Correction) -> None:
    await db.execute(
        "UPDATE arrivals SET corrections = $3::text::jsonb WHERE line_id = $1 AND position = $2",
        archive.line_id,
        row["position"],
        json_text([*corrections_of(row), correction]),
    )


def _number(reading: float) -> float | None:
    return float(reading) if reading == reading else None
