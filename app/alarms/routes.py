"""Routes for alarms."""

from bisect import bisect_right
from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter, Path, Query
from pydantic import ConfigDict, Field, model_validator
from starlette.responses import Response

from app.alarms.handling import handle
from app.alarms.searching import every_page, find_alarms
from app.alarms.spreadsheet import HEADER, cells
from app.alarms.store import Search, State, api_alarm, find_alarm
from app.alarms.suspects import Suspects
from app.events.stream import moment
from app.log.stored import Archive
from app.problem import Problem
from app.web.dependencies import MAX_POSITION, Cursor, Limit, Moment, Prose, Running, Visible, Words
from app.web.people import KeyName, Signed
from app.web.replies import Json, example
from app.web.spreadsheets import WantsCsv, csv_response

MAX_PRODUCTS = 100_000

router = APIRouter(prefix="/v1/alarms", tags=["alarms"])

AlarmId = Annotated[int, Path(ge=0, le=MAX_POSITION, examples=[17])]

_AT = {"position": 716, "product": "110602", "time": "2026-03-02T09:00:01Z"}
ALARM: dict[str, Any] = {
    "id": 17,
    "line": "cylinders",
    "sentence": "milling: parallelism up by 0.36 since part 110602; saw is in control",
    "opened": _AT,
    "onset": _AT,
    "standing": None,
    "cleared": None,
    "cleared_by": None,
    "priority": "high",
    "impact": [{"measurement": "parallelism", "out_of_spec": 0.031, "usually": 0.0001}],
    "in_common": [],
    "stages": ["milling"],
    "alternatives": [],
    "findings": [
        {
            "stage": "milling",
            "measurement": "parallelism",
            "chart": "fdr-cusum",
            "kind": "mean",
            "rule": None,
            "direction": "up",
            "shift": 0.36,
            "interval": [0.33, 0.39],
            "unit": None,
            "cause": None,
            "alternatives": [],
            "onset": _AT,
            "ended": None,
            "variant": None,
            "stream": None,
            "lot": None,
            "tool": None,
        }
    ],
    "history": [{"position": 716, "stages": ["milling"]}],
    "baseline": 1,
    "variant": None,
    "acknowledged": None,
    "actions": [],
}


class Seen(Signed):
    stages: list[Words] | None = Field(
        None,
        max_length=1_000,
        description="Those that were shown. If the alarm now names another, the reply is 409",
    )

    def record(self, type: str, key: str | None) -> dict[str, Any]:
        action = super().record(type, key)
        if self.stages is None:
            del action["stages"]
        return action


class Explanation(Seen):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"by": "night shift", "cause": "loose clamp", "action": "retightened"}]
        }
    )

    cause: Prose | None = Field(None, description="What was wrong")
    action: Prose | None = Field(None, description="What was done about it")

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.cause and not self.action:
            raise ValueError("give a cause, an action or both")
        return self


@router.get("", responses=example({"alarms": [ALARM], "next": None}, csv=True))
async def list_alarms(
    runtime: Running,
    visible: Visible,
    as_csv: WantsCsv,
    line: Words | None = None,
    stage: Annotated[Words | None, Query(description="Among the alarm's `stages`")] = None,
    state: Annotated[list[State] | None, Query(description="Repeat it to combine")] = None,
    priority: Annotated[
        list[Literal["high", "normal", "low"]] | None, Query(description="Repeat it for either")
    ] = None,
    product: Annotated[Words | None, Query(description="Among its suspects")] = None,
    since: Annotated[Moment | None, Query(description="Opened at or after")] = None,
    until: Annotated[Moment | None, Query(description="Opened before")] = None,
    order: Literal["newest", "oldest"] = "newest",
    sort: Annotated[
        Literal["id", "time"], Query(description="`time` adds `opened_at`, and goes by it")
    ] = "id",
    limit: Annotated[Limit, Query(description="For JSON; CSV has every alarm")] = 100,
    cursor: Annotated[Cursor | None, Query(description="The `next` of the page before")] = None,
) -> Response:
    """Search alarms."""
    if line and visible is not None and line not in visible:
        raise Problem(403, f'this key is not for the line "{line}"')
    search = Search(
        lines=[line] if line else visible,
        stage=stage or None,
        states=set(state or ()),
        priorities=priority or (),
        since=since,
        until=until,
        oldest_first=order == "oldest",
        cursor=cursor,
        by_time=sort == "time",
    )
    if as_csv:
        pages = every_page(runtime.database, search, product)
        return csv_response("alarms.csv", HEADER, (list(map(cells, page)) async for page in pages))
    async with runtime.database.connect() as connection:
        rows = await find_alarms(connection, search, product, limit + 1)
    found = [
        api_alarm(row) | ({"opened_at": moment(row.opened_at)} if search.by_time else {})
        for row in rows[:limit]
    ]
    return Json({"alarms": found, "next": found[-1]["id"] if len(rows) > limit else None})


@router.get("/{id}", responses=example(ALARM))
async def get_alarm(runtime: Running, visible: Visible, id: AlarmId) -> Response:
    """One alarm."""
    async with runtime.database.connect() as connection:
        return Json(api_alarm(await find_alarm(connection, id, visible)))


@router.get(
    "/{id}/products",
    responses=example(
        {"products": [{**_AT, "variant": None, "labels": {}}], "count": 1, "next": None}, csv=True
    ),
)
async def suspect_products(
    runtime: Running,
    visible: Visible,
    id: AlarmId,
    as_csv: WantsCsv,
    limit: Annotated[
        int, Query(ge=1, le=MAX_PRODUCTS, description="For JSON; CSV has every product")
    ] = 10_000,
    cursor: Cursor = 0,
) -> Response:
    """The products to quarantine: those that passed a faulty stage during its fault."""
    async with runtime.database.connect() as connection:
        alarm = await find_alarm(connection, id, visible)
    head = await runtime.head(alarm.line)
    async with runtime.database.connect() as connection:
        suspects = await Suspects.of(connection, Archive(head.id), head, alarm)
        every = await suspects.positions(connection)
    left = every[bisect_right(every, cursor) :]
    if as_csv:
        fields, labels = suspects.fields, suspects.labels
        rows = (
            [[*map(each.get, fields), *map(each["labels"].get, labels)] for each in page]
            async for page in suspects.pages(runtime.database, left)
        )
        return csv_response(f"alarm-{id}-products.csv", fields + labels, rows)
    found = [each async for page in suspects.pages(runtime.database, left[:limit]) for each in page]
    following = left[limit - 1] if len(left) > limit else None
    return Json({"products": found, "count": len(every), "next": following})


@router.post("/{id}/ack", responses=example(ALARM))
async def acknowledge(
    runtime: Running, visible: Visible, id: AlarmId, key: KeyName, body: Seen
) -> Response:
    """Say that someone is on it. A newly named stage asks for this again."""
    if body.by is None and key is None:
        raise Problem(422, "by: say who acknowledges")
    return Json(await handle(runtime, id, visible, body.record("acknowledged", key)))


@router.post("/{id}/cause", responses=example(ALARM))
async def explain(
    runtime: Running, visible: Visible, id: AlarmId, key: KeyName, body: Explanation
) -> Response:
    """Record the cause, and what was done."""
    return Json(await handle(runtime, id, visible, body.record("explained", key)))


@router.post("/{id}/false-alarm", responses=example(ALARM))
async def false_alarm(
    runtime: Running, visible: Visible, id: AlarmId, key: KeyName, body: Seen | None = None
) -> Response:
    """Record that nothing was wrong. A baseline that follows learns those readings as usual."""
    return Json(await handle(runtime, id, visible, (body or Seen()).record("false_alarm", key)))


@router.post("/{id}/repaired", responses=example(ALARM))
async def repaired(
    runtime: Running, visible: Visible, id: AlarmId, key: KeyName, body: Seen | None = None
) -> Response:
    """Record the repair. If the alarm is active, restart its charts, which clears it."""
    return Json(await handle(runtime, id, visible, (body or Seen()).record("repaired", key)))


@router.post("/{id}/accept", responses=example(ALARM))
async def accept(
    runtime: Running, visible: Visible, id: AlarmId, key: KeyName, body: Seen | None = None
) -> Response:
    """Make the present level normal for the named measurements only. Charting goes on at once."""
    return Json(await handle(runtime, id, visible, (body or Seen()).record("accepted", key)))


@router.post("/{id}/new-normal", responses=example(ALARM))
async def new_normal(
    runtime: Running, visible: Visible, id: AlarmId, key: KeyName, body: Seen | None = None
) -> Response:
    """Learn the alarm's variant anew from the next arrivals, which clears all its alarms."""
    return Json(await handle(runtime, id, visible, (body or Seen()).record("new_normal", key)))
