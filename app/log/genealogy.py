"""Which components a product holds, and which assemblies hold it, on a line with `joins`.

An assembly's arrivals carry its components' serials as labels, and those of their components too.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from app.log.stored import COLUMNS, Archive, stored_labels
from app.monitoring.definition import LineDefinition
from app.monitoring.product_join import product_fields
from app.stores.postgres import Driver, json_text

_PAGE = 500
_HOLDING = (
    f"SELECT {COLUMNS} FROM arrivals WHERE line_id = $1 AND labels @> ANY($2::text[]::jsonb[])"
)


class Serial(NamedTuple):
    field: str
    """The product field: shaft 1001 is not housing 1001."""
    product: str


class Assembly(NamedTuple):
    serial: Serial | None
    """None if its arrival named no product."""
    row: Any
    """The `COLUMNS` of the first arrival that showed it to hold one of the components."""
    holds: list[Serial]


async def serials(
    db: Driver, archive: Archive, definition: LineDefinition, rows: Sequence[Any]
) -> list[Serial | None]:
    """Of rows of `COLUMNS`."""
    fields = product_fields(definition, await archive.values(db, rows, "readings", definition))
    return [
        Serial(field, row["product"]) if row["product"] else None
        for field, row in zip(fields, rows, strict=True)
    ]


def components(definition: LineDefinition, row: Any, own: Serial | None) -> list[Serial]:
    """Those that the product held at this row of `COLUMNS`."""
    labels = stored_labels(row)
    named = [Serial(field, labels[field]) for field in definition.joins if field in labels]
    return [serial for serial in named if serial != own]


async def assemblies(
    db: Driver, archive: Archive, definition: LineDefinition, parts: Collection[Serial]
) -> list[Assembly]:
    """All that hold or once held any of these parts, at any depth, in the order of their rows."""
    wanted = {part for part in parts if part.field in definition.joins}
    asked = [json_text({part.field: part.product}) for part in wanted]
    found: dict[int, Any] = {}
    for start in range(0, len(asked), _PAGE):
        page = await db.fetch(_HOLDING, archive.line_id, asked[start : start + _PAGE])
        found |= {row["position"]: row for row in page}
    rows = [found[position] for position in sorted(found)]
    holding: dict[Serial | int, Assembly] = {}
    for row, own in zip(rows, await serials(db, archive, definition, rows), strict=True):
        for part in components(definition, row, own):
            if part in wanted:
                assembly = holding.setdefault(own or row["position"], Assembly(own, row, []))
                if part not in assembly.holds:
                    assembly.holds.append(part)
    return list(holding.values())
