"""Routes that read measurements back."""

from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Query
from starlette.responses import Response

from app.ingest import history
from app.ingest.history import Selection
from app.log.stored import Archive
from app.problem import Problem
from app.stores.postgres import driver
from app.web.dependencies import Cursor, Limit, LineName, Moment, Position, Running, Words
from app.web.replies import Json, example
from app.web.spreadsheets import WantsCsv, csv_response

router = APIRouter(prefix="/v1/lines/{line}", tags=["measurements"])

_SENT = {"product": "P-17", "time": "2026-03-02T09:00:01Z", "values": {"weight": 0.58}}
_STORED = {
    "position": 17,
    **_SENT,
    "variant": None,
    "labels": {},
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
    since: Moment | None = None,
    until: Moment | None = None,
    limit: Annotated[Limit, Query(description="For JSON; CSV has every row")] = 100,
    cursor: Annotated[Cursor, Query(description="The `next` of the page before")] = 0,
) -> Response:
    """Stored arrivals, oldest first."""
    head = await runtime.head(line)
    archive = Archive(head.id)
    last = min(last or head.position, head.position)
    selection = Selection(max(first, cursor + 1), last, product, since, until)
    async with runtime.database.connect() as connection:
        selection = await history.narrowed(connection, head.id, selection)
        if not as_csv:
            found = await history.find_arrivals(connection, archive, selection, limit + 1)
            following = found[limit - 1]["position"] if len(found) > limit else None
            return Json({"arrivals": found[:limit], "next": following})
        names = await history.every_measurement(connection, archive, head)
    fixed = ["position", "product", "time", "variant"]

    async def rows() -> AsyncIterator[list[list[Any]]]:
        async for page in history.pages(runtime.database, archive, selection):
            yield [[*map(each.get, fixed), *map(each["values"].get, names)] for each in page]

    return csv_response(f"{line}.csv", fixed + names, rows())


@router.get(
    "/products/{product:path}",
    responses=example(
        {
            "product": "P-17",
            "stages": [{"stage": "saw", "values": {"weight": 0.58}}],
            "arrivals": [_STORED],
        }
    ),
)
async def read_product(runtime: Running, line: LineName, product: Words) -> Response:
    """A product's latest readings at every stage, and its newest 1,000 arrivals."""
    head = await runtime.head(line)
    archive = Archive(head.id)
    async with runtime.database.connect() as connection:
        older = await history.newest_position(connection, head.id, product, history.PAGE)
        selection = Selection((older or 0) + 1, head.position, product)
        found = await history.find_arrivals(connection, archive, selection, history.PAGE)
        definition = await archive.definition(await driver(connection), head.definition_version)
    if not found:
        raise Problem(404, f'the line "{line}" has no arrival of the product "{product}"')
    stages = history.by_stage(definition, found)
    return Json({"product": product, "stages": stages, "arrivals": found})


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
