"""Routes for shelves and notices."""

from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from fastapi import APIRouter, Depends
from pydantic import ConfigDict, Field
from starlette.responses import Response

from app.events.stream import moment
from app.monitoring.definition import Duration
from app.notify.conditions import active_notices
from app.notify.shelves import api_shelf, shelve, shelves_in_force, unshelve
from app.problem import Problem
from app.web.dependencies import LineName, Moment, Running, Visible, Words
from app.web.people import KeyName, Signed
from app.web.replies import Json, example

LONGEST_SHELF = timedelta(days=366)

router = APIRouter(prefix="/v1", tags=["notifications"])

_WHERE = {"line": "cylinders", "stage": "milling", "since": "2026-03-02T09:00:01Z"}
_SHELF = _WHERE | {"until": "2026-03-02T11:00:01Z", "by": "night shift", "comment": "new fixture"}
_NOTICE: dict[str, Any] = {
    **_WHERE,
    "kind": "silent",
    "active": True,
    "message": "milling: no reading for 5 min",
    "position": 846,
    "last_arrival": "2026-03-02T08:55:00Z",
    "silent_after": 300,
}


class Scope(Signed):
    stage: Words | None = Field(None, description="By default, the whole line")


class Shelving(Scope):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"stage": "milling", "duration": "2h", "comment": "new fixture"}]
        }
    )

    until: Moment | None = None
    duration: Duration | None = Field(None, description="Seconds; also as 90s, 5m, 2h or 1d")

    def end(self, now: datetime) -> datetime:
        if (self.until is None) == (self.duration is None):
            raise Problem(422, "a shelf ends by itself: give either until or duration")
        end = self.until or now + timedelta(seconds=self.duration or 0)
        if end <= now:
            raise Problem(422, f"until: {moment(end)} has passed; it is {moment(now)} here")
        if end > now + LONGEST_SHELF:
            raise Problem(422, f"a shelf may last {LONGEST_SHELF.days} days")
        return end


async def _asked_for(visible: Visible, line: Words | None = None) -> Collection[str] | None:
    if line and visible is not None and line not in visible:
        raise Problem(403, f'this key is not for the line "{line}"')
    return [line] if line else visible


AskedFor = Annotated[Collection[str] | None, Depends(_asked_for)]


@router.post("/lines/{line}/shelve", responses=example(_SHELF))
async def shelve_line(runtime: Running, line: LineName, key: KeyName, body: Shelving) -> Response:
    """Mute a line's or a stage's notifications until a set time. Monitoring goes on."""
    action = body.record("shelved", key)
    del action["duration"]
    return Json(api_shelf(await shelve(runtime, line, body.end(datetime.now(UTC)), action)))


@router.post("/lines/{line}/unshelve", status_code=204)
async def unshelve_line(
    runtime: Running, line: LineName, key: KeyName, body: Scope | None = None
) -> Response:
    """End a shelf early. The line's shelf and those of its stages are ended one by one."""
    await unshelve(runtime, line, (body or Scope()).record("unshelved", key) | {"expired": False})
    return Response(status_code=204)


@router.get("/shelves", responses=example({"shelves": [_SHELF]}))
async def list_shelves(runtime: Running, lines: AskedFor) -> Response:
    """The shelves in force."""
    async with runtime.database.connect() as connection:
        found = await shelves_in_force(connection, lines)
    return Json({"shelves": [api_shelf(shelf) for shelf in found]})


@router.get("/notices", responses=example({"notices": [_NOTICE]}))
async def list_notices(runtime: Running, lines: AskedFor) -> Response:
    """The active notices: silent stages, readings out of specification, and the like."""
    async with runtime.database.connect() as connection:
        return Json({"notices": await active_notices(connection, lines)})
