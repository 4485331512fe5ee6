"""Routes that read measurements back."""

from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Query
from starlette.responses import Response

from app.ingest import history
from app.ingest.history import Selection
from app.ingest.products import find_product
from app.log.stored import Archive
from app.problem import Problem
from app.stores.postgres import driver
from app.web.dependencies import Cursor, Limit, LineName, Moment, Position, Running, Words
from app.web.labels import LabelFilter, LabelQuery
from app.web.replies import Json, example
from app.web.spreadsheets import WantsCsv, csv_response

router = APIRouter(prefix="/v1/lines/{line}", tags=["measurements"])

_SENT = {"product": "P-17", "time": "2026-03-02T09:00:01Z", "values": {"weight": 0.58}}
_STORED = {
    "position": 17,
    **_SENT,
    "variant": None,
    "labels": {"shift": "night"},
    "received": "2026-03-02T09:00:01.204Z",
}
_REJECTED = {"row": 3, "reason": 'cannot read "yesterday" as a time'}


@router.get("/measurements", responses=example({"arrivals": [_STORED], "next": None}, csv=True))
async def list_measurements(
    runtime: Running,
    line: LineName,
    as_csv: WantsCsv,
    first: Annotated[Position, Query(description="A position")] = 1,
    last: Position | None = None,
    product: Words | None = None,
    label: LabelQuery = None,
    since: Moment | None = None,
    until: Moment | None = None,
    limit: Annotated[Limit, Query(description="For JSON; CSV has every row")] = 100,
    cursor: Annotated[Cursor, Query(description="The `next` of the page before")] = 0,
) -> Response:
    """Stored arrivals, oldest first."""
    head = await runtime.head(line)
    archive = Archive(head.id)
    last = min(last or head.position, head.position)
    async with runtime.database.connect() as connection:
        db = await driver(connection)
        labels, names = await history.every_name(db, archive, head) if label or as_csv else ([], [])
        definition = await archive.definition(db, head.definition_version)
        chosen = LabelFilter.read(label, definition, labels)
        selection = Selection(max(first, cursor + 1), last, chosen, product, since, until)
        if not as_csv:
            found = await history.find_arrivals(connection, archive, selection, limit + 1)
            following = found[limit - 1]["position"] if len(found) > limit else None
            return Json({"arrivals": found[:limit], "next": following})
    fixed = ["position", "product", "time", "variant"]

    def cells(arrival: dict[str, Any]) -> list[Any]:
        texts, values = arrival["labels"], arrival["values"]
        return [*map(arrival.get, fixed), *map(texts.get, labels), *map(values.get, names)]

    async def rows() -> AsyncIterator[list[list[Any]]]:
        async for page in history.pages(runtime.database, archive, selection):
            yield list(map(cells, page))

    return csv_response(f"{line}.csv", fixed + labels + names, rows())


@router.get(
    "/products/{product:path}",
    responses=example(
        {
            "product": "P-17",
            "field": "product",
            "stages": [{"stage": "saw", "values": {"weight": 0.58}}],
            "labels": _STORED["labels"],
            "components": [],
            "assemblies": [],
            "arrivals": [_STORED],
        }
    ),
)
async def read_product(
    runtime: Running,
    line: LineName,
    product: Words,
    field: Annotated[
        Words | None, Query(description="Its product field, where a component has the same serial")
    ] = None,
) -> Response:
    """A product's latest readings at every stage, its genealogy, and its newest 1,000 arrivals."""
    head = await runtime.head(line)
    archive = Archive(head.id)
    async with runtime.database.connect() as connection:
        db = await driver(connection)
        definition = await archive.definition(db, head.definition_version)
        found = await find_product(db, archive, definition, product, field)
    if found is None:
        raise Problem(404, f'the line "{line}" has no arrival of the product "{product}"')
    return Json(found)


@router.get(
    "/rejected",
    responses=example(
        {
            "rejected": [
                {"id": 1, "received": _STORED["received"], **_REJECTED, "raw": "P-9,yesterday,0.5"}
            ],
            "next": None,
        }
    ),
)
async def list_rejected(
    runtime: Running, line: LineName, limit: Limit = 100, cursor: Cursor | None = None
) -> Response:
    """Rows that could not be used, with the reasons, newest first."""
    head = await runtime.head(line)
    async with runtime.database.connect() as connection:
        found = await history.find_rejected(connection, head.id, cursor, limit + 1)
    following = found[limit - 1]["id"] if len(found) > limit else None
    return Json({"rejected": found[:limit], "next": following})
