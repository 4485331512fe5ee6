"""Routes for lines."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Header, Request
from pydantic import ConfigDict, Field
from sqlalchemy.ext.asyncio import AsyncConnection
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from app.ingest.history import documents
from app.lines.commanding import give_command
from app.lines.corrections import correct
from app.lines.defining import define_line
from app.lines.documents import read_line, read_lines
from app.lines.store import Precondition, etag, remove_line
from app.log.charting import Repaired
from app.log.draft import Draft
from app.log.head import Head, read_heads
from app.monitoring.definition import LineDefinition
from app.monitoring.definition_text import BadDefinition, read_definition
from app.problem import Problem, Unavailable
from app.runtime import Runtime
from app.stores.postgres import driver
from app.web.dependencies import LineName, Position, Prose, Running, Visible, Words
from app.web.people import KeyName, Signature, Signed
from app.web.problems import invalid
from app.web.replies import Json, example, inline_schema

CALIBRATION_SECONDS = 300
"""How long the reply to a line with a known model waits for it to be monitoring."""

router = APIRouter(prefix="/v1/lines", tags=["lines"])

_DEFINITION = {
    "stages": [
        {"name": "saw", "measurements": ["weight"]},
        {"name": "milling", "measurements": ["parallelism", {"name": "depth", "usl": 0.85}]},
    ],
    "baseline": {"learn_from": 500},
    "arl0": 1000,
}
_WHEN = "2026-03-02T09:00:01.204Z"
LINE: dict[str, Any] = {
    "name": "cylinders",
    "status": "monitoring",
    "learning": None,
    "problem": None,
    "variants": {"": {"status": "monitoring", "baseline": 1, "learning": None, "problem": None}},
    "position": 846,
    "charted": 846,
    "last_arrival": _WHEN,
    "alarm": None,
    "alarms": [],
    "baseline": {"version": 1},
    "moved": [],
    "tools": [],
    "stages": [
        {"name": "saw", "level": 0.31, "last_arrival": _WHEN},
        {"name": "milling", "level": 0.12, "last_arrival": _WHEN},
    ],
    "unknown_fields": {"wieght": "weight"},
    "definition_version": 1,
    "definition": _DEFINITION,
}
_BODY = {
    "application/json": {"schema": inline_schema(LineDefinition), "example": _DEFINITION},
    "application/yaml": {"example": "stages:\n  - {name: saw, measurements: [weight]}\n"},
}


_CORRECTED: dict[str, Any] = {
    "measurement": "weight",
    "value": 0.58,
    "by": "J. Ortiz",
    "comment": "typing error",
}
_ARRIVAL = {
    "position": 17,
    "product": "P-17",
    "values": {"weight": 0.58},
    "corrections": [{**_CORRECTED, "original": 5.8, "time": _WHEN}],
}


class Correcting(Signed):
    model_config = ConfigDict(json_schema_extra={"examples": [{"position": 17, **_CORRECTED}]})

    position: Position
    measurement: Words
    value: float | None = Field(allow_inf_nan=False, description="null voids the reading")
    comment: Prose = Field(min_length=1, description="Why")


@router.get("", responses=example({"lines": [LINE]}))
async def list_lines(runtime: Running, visible: Visible) -> Response:
    """Every line, by name."""
    async with runtime.database.connect() as connection:
        heads = await read_heads(await driver(connection), visible)
    return Json({"lines": await read_lines(runtime, heads)})


@router.get("/{line}", responses=example(LINE))
async def get_line(runtime: Running, line: LineName) -> Response:
    """A line's definition, and where it stands. The `ETag` is that of the definition."""
    return await _reply(runtime, await runtime.head(line))


@router.put(
    "/{line}",
    responses=example({**LINE, "changed": True, "must_relearn": False}, 200, 201),
    openapi_extra={"requestBody": {"required": True, "content": _BODY}},
)
async def put_line(
    runtime: Running,
    line: LineName,
    request: Request,
    author: Signature,
    if_match: Annotated[str | None, Header(description="The `ETag` that was edited")] = None,
    if_none_match: Annotated[str | None, Header(description="`*` only creates")] = None,
) -> Response:
    """Create or change a line, from YAML or JSON. A change keeps the line's history.

    Baselines are fitted again from stored arrivals as needed, and the reply waits for that.
    `must_relearn` says that this was not possible. With a known model, the reply waits until the
    line is monitoring.
    """
    definition = await sent_definition(request)
    precondition = Precondition(if_match, if_none_match)
    defined = await define_line(runtime, line, definition, author, precondition)
    head = await runtime.caught_up(line, 0 if definition.learns else CALIBRATION_SECONDS)
    if runtime.stopping and head.behind and not definition.learns:
        raise Unavailable("the line is stored, but the service stopped before it was monitoring")
    outcome = {"changed": defined.changed, "must_relearn": defined.must_relearn}
    return await _reply(runtime, head, 201 if defined.created else 200, **outcome)


@router.delete("/{line}", status_code=204)
async def delete_line(runtime: Running, line: LineName, author: Signature) -> Response:
    """Remove a line with its arrivals, baselines, alarms and events. Its audit trail stays."""
    await remove_line(runtime, line, author)
    return Response(status_code=204)


@router.post("/{line}/repaired", responses=example(LINE))
async def line_repaired(
    runtime: Running, line: LineName, key: KeyName, body: Signed | None = None
) -> Response:
    """Restart the line's charts, which clears its alarm."""
    action = (body or Signed()).record("repaired", key)
    await give_command(runtime, line, Repaired(), action, "line.repaired")
    return await get_line(runtime, line)


@router.post("/{line}/corrections", responses=example(_ARRIVAL))
async def correct_reading(
    runtime: Running, line: LineName, key: KeyName, body: Correcting
) -> Response:
    """Correct or void a stored reading. The original stays visible, and no alarm changes."""

    async def act(connection: AsyncConnection, draft: Draft) -> dict[str, Any]:
        signed = body.record("corrected", key)
        await correct(connection, draft, body.position, body.measurement, body.value, signed)
        db, archive = await driver(connection), draft.live.archive
        rows = await archive.rows(db, body.position, body.position)
        return (await documents(db, archive, rows))[0]

    return Json(await runtime.writer.change(line, act))


async def sent_definition(request: Request) -> LineDefinition:
    try:
        return await asyncio.to_thread(read_definition, await request.body())
    except BadDefinition as error:
        raise invalid(error.problems) from None
    except ClientDisconnect:
        raise Problem(400, "the connection ended before the body did") from None


async def _reply(runtime: Runtime, head: Head, status: int = 200, **outcome: bool) -> Response:
    document = await read_line(runtime, head)
    return Json(document | outcome, status, {"ETag": etag(head.id, document["definition_version"])})
