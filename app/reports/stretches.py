"""Finds a past stretch of a line by date, for the console, and says if it was under alarm."""

from fastapi import APIRouter
from starlette.responses import Response

from app.baselines.store import alarms_during
from app.problem import Problem
from app.reports.record import Record
from app.web.dependencies import LineName, Moment, Position, Running, Words
from app.web.replies import Json

router = APIRouter(include_in_schema=False)


@router.get("/console/lines/{line}/stretch")
async def find_stretch(
    runtime: Running,
    line: LineName,
    since: Moment | None = None,
    until: Moment | None = None,
    first: Position | None = None,
    last: Position | None = None,
    variant: Words | None = None,
) -> Response:
    record = await Record.open(runtime, line)
    period = await record.period(since, until, first, last)
    if period.first > period.last:
        raise Problem(422, "no stored arrival lies in this stretch")
    async with runtime.database.connect() as connection:
        alarms = await alarms_during(connection, record.head.id, period.first, period.last, variant)
    return Json({"first": period.first, "last": period.last, "alarms": alarms})
