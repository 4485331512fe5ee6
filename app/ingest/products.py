"""One product's record: its arrivals, its components, and the assemblies that hold it."""

from typing import Any

from app.ingest.history import documents
from app.log import genealogy
from app.log.genealogy import Serial
from app.log.stored import COLUMNS, Archive
from app.monitoring.definition import LineDefinition
from app.stores.postgres import Driver

NEWEST = 1_000
_ROWS = f"""
    SELECT {COLUMNS} FROM arrivals WHERE line_id = $1 AND product = $2
    ORDER BY position DESC LIMIT {NEWEST}"""


async def find_product(
    db: Driver, archive: Archive, definition: LineDefinition, product: str, field: str | None
) -> dict[str, Any] | None:
    """`field` tells a component from an assembly with the same serial; by default the newest."""
    own, rows = await _rows(db, archive, definition, product, field)
    if own is None:
        return None
    arrivals = await documents(db, archive, rows)
    components = []
    for part in genealogy.components(definition, rows[-1], own):
        _, its_rows = await _rows(db, archive, definition, part.product, part.field)
        components.append({**part._asdict(), "arrivals": await documents(db, archive, its_rows)})
    every = [*(each for part in components for each in part["arrivals"]), *arrivals]
    latest = {name: value for arrival in every for name, value in arrival["values"].items()}
    return {
        "product": product,
        "field": own.field,
        "stages": [
            {"stage": s.name, "values": {m.name: latest.get(m.name) for m in s.measurements}}
            for s in definition.stages
        ],
        "labels": {name: text for arrival in arrivals for name, text in arrival["labels"].items()},
        "components": components,
        "assemblies": [
            {**each.serial._asdict(), "position": each.row["position"]}
            for each in await genealogy.assemblies(db, archive, definition, [own])
            if each.serial is not None
        ],
        "arrivals": arrivals,
    }


async def _rows(
    db: Driver, archive: Archive, definition: LineDefinition, product: str, field: str | None
) -> tuple[Serial | None, list[Any]]:
    rows = (await db.fetch(_ROWS, archive.line_id, product))[::-1]
    serials = await genealogy.serials(db, archive, definition, rows)
    own = Serial(field, product) if field else serials[-1] if rows else None
    rows = [row for row, serial in zip(rows, serials, strict=True) if serial == own]
    return own if rows else None, rows
