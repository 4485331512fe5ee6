"""Data for the console's own pages. These routes are not part of the public API."""

import asyncio
import json
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Query, Request
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from app.alarms.searching import spellings
from app.console.drafting import draft_line, preview_line
from app.console.painter import MAX_ARRIVALS, MAX_SERIES, Painter, View
from app.console.pictures.pareto import pareto
from app.console.queries import named_stages, past_notices
from app.ingest.submitting import reply_to, submit
from app.log.jobs import Submission
from app.problem import Problem
from app.stores.postgres import driver
from app.web.dependencies import Cursor, LineName, Position, Running, Visible, Words
from app.web.replies import Json

MAX_TYPED_ROWS = 50

router = APIRouter(prefix="/console", include_in_schema=False)


async def _painter(request: Request, runtime: Running) -> Painter:
    state = request.app.state
    if not hasattr(state, "painter"):
        state.painter = Painter(runtime.database)
    painter: Painter = state.painter
    return painter


@router.get("/lines/{line}/picture")
async def get_picture(
    painter: Annotated[Painter, Depends(_painter)],
    line: LineName,
    count: Annotated[int, Query(ge=1, le=MAX_ARRIVALS)] = 300,
    last: Position | None = None,
    measurement: Annotated[list[Words] | None, Query(max_length=MAX_SERIES)] = None,
) -> Response:
    return Json(await painter.paint(line, View(count, last, frozenset(measurement or ()))))


@router.get("/lines/{line}/pareto")
async def get_pareto(runtime: Running, line: LineName) -> Response:
    head = await runtime.head(line)
    async with runtime.database.connect() as connection:
        return Json(pareto(await named_stages(await driver(connection), head.id)))


@router.get("/lines/{line}/spellings")
async def get_spellings(
    runtime: Running, line: LineName, product: Annotated[Words, Query(min_length=1)]
) -> Response:
    """The products whose ids are this one in any letter case."""
    head = await runtime.head(line)
    async with runtime.database.connect() as connection:
        found = await spellings(await driver(connection), [head.id], product)
    return Json({"spellings": found.get(head.id, [])})


@router.post("/lines/{line}/readings")
async def post_readings(
    runtime: Running,
    line: LineName,
    rows: Annotated[list[dict[str, Any]], Body(min_length=1, max_length=MAX_TYPED_ROWS)],
) -> Response:
    """What an operator has typed in. Gateways have their own route, and their own role."""
    receipt = await submit(runtime, line, Submission(json.dumps(rows).encode()))
    return Json(await reply_to(runtime, receipt))


@router.get("/notices")
async def get_past_notices(
    runtime: Running, visible: Visible, line: Words | None = None, cursor: Cursor | None = None
) -> Response:
    if line and visible is not None and line not in visible:
        raise Problem(403, f'this key is not for the line "{line}"')
    async with runtime.database.connect() as connection:
        return Json(await past_notices(connection, [line] if line else visible, cursor))


@router.post("/draft")
async def post_draft(
    runtime: Running, request: Request, definition_bytes: Annotated[int, Query(ge=0)] = 0
) -> Response:
    """The body is a file. With a definition before it, the reply is how that reads the file."""
    try:
        content = await request.body()
    except ClientDisconnect:
        raise Problem(400, "the connection ended before the body did") from None
    limit = runtime.settings.max_body_bytes
    if not definition_bytes:
        return Json(await asyncio.to_thread(draft_line, content, limit))
    written, file = content[:definition_bytes], content[definition_bytes:]
    return Json(await asyncio.to_thread(preview_line, written, file, limit))
