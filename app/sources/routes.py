"""Routes for sources."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Path
from starlette.responses import Response

from app.sources.definition import Source
from app.sources.store import NoSuchSource, define_source, list_sources, remove_source, watch_tags
from app.web.dependencies import Running
from app.web.people import Signature
from app.web.replies import Json, example

router = APIRouter(prefix="/v1/sources", tags=["sources"])

SourceName = Annotated[
    str, Path(pattern="^[A-Za-z0-9_][A-Za-z0-9_.-]*$", max_length=100, examples=["broker"])
]

_GIVEN = {
    "kind": "mqtt",
    "url": "mqtt://127.0.0.1:1883",
    "topics": ["plant/#"],
    "line": "cylinders",
}
_TIME = "2026-03-02T09:00:01.310Z"
_SOURCE: dict[str, Any] = {
    "name": "broker",
    **_GIVEN,
    "has_password": False,
    "has_private_key": False,
    "created": "2026-03-02T08:00:00Z",
    "connected": True,
    "problem": None,
    "last_message": _TIME,
    "received": 812,
    "accepted": 810,
    "duplicates": 0,
    "rejected": 2,
    "gaps": 0,
    "latest_gaps": [],
}


@router.get("", responses=example({"sources": [_SOURCE]}))
async def get_sources(runtime: Running) -> Response:
    """Every source, by name, and how it is doing."""
    async with runtime.database.connect() as connection:
        return Json({"sources": await list_sources(connection)})


@router.get("/{name}", responses=example(_SOURCE))
async def get_source(runtime: Running, name: SourceName) -> Response:
    """One source."""
    async with runtime.database.connect() as connection:
        found = await list_sources(connection, name)
    if not found:
        raise NoSuchSource(name)
    return Json(found[0])


@router.put("/{name}", responses=example(_SOURCE, 200) | example(_SOURCE, 201))
async def put_source(
    runtime: Running,
    name: SourceName,
    body: Annotated[Source, Body(examples=[_GIVEN])],
    author: Signature,
) -> Response:
    """Create or change a source. A worker connects within a second or two."""
    async with runtime.database.transaction() as connection:
        created = await define_source(connection, runtime.settings, name, body, author)
        (source,) = await list_sources(connection, name)
    return Json(source, 201 if created else 200)


@router.delete("/{name}", status_code=204)
async def delete_source(runtime: Running, name: SourceName, author: Signature) -> Response:
    """Disconnect and remove a source. What it delivered stays."""
    async with runtime.database.transaction() as connection:
        await remove_source(connection, name, author)
    runtime.hub.announce()
    return Response(status_code=204)


@router.get(
    "/{name}/tags",
    responses=example({"tags": [{"name": "plant/saw/weight", "value": "0.58", "time": _TIME}]}),
)
async def get_tags(runtime: Running, name: SourceName) -> Response:
    """The topics, tags or files that the source has heard of. Ask again for live values."""
    async with runtime.database.connect() as connection:
        return Json({"tags": await watch_tags(connection, name)})
