"""Routes for baselines."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query
from pydantic import ConfigDict, Field
from sqlalchemy import Row
from starlette.responses import Response

from app.alarms.routes import ALARM
from app.audit.trail import Author
from app.baselines import candidates
from app.baselines.store import Lesson, alarms_during, find_baseline, list_baselines
from app.events.stream import moment
from app.lines.commanding import give_command
from app.lines.routes import LINE, get_line
from app.log.charting import CancelRelearn, Relearn
from app.log.live import LiveLine
from app.web.dependencies import LineName, Position, Running, Words
from app.web.people import KeyName, Signed
from app.web.replies import Json, example

router = APIRouter(prefix="/v1/lines/{line}", tags=["baselines"])

Version = Annotated[int, Path(ge=1, lt=2**31)]

_LISTED = {
    "version": 2,
    "active": False,
    "variant": None,
    "first": 1,
    "last": 500,
    "excluded": ["P-17"],
    "definition_version": 1,
    "created": "2026-03-02T09:00:01.204Z",
}
_BASELINE: dict[str, Any] = {**_LISTED, "under_alarm": [], "report": {"measurements": []}}


class Range(Signed):
    model_config = ConfigDict(
        str_strip_whitespace=False,
        coerce_numbers_to_str=True,  # serials are often numbers
        json_schema_extra={"examples": [{"first": 1, "last": 500, "exclude": ["P-17"]}]},
    )

    first: Position
    last: Position
    variant: Words | None = None
    exclude: list[Words] = Field([], max_length=10_000, description="Products to leave out")


class OfVariant(Signed):
    variant: Words | None = Field(None, description="By default, every variant")


class Relearning(OfVariant):
    keep_monitoring: bool = Field(True, description="Use the old baseline until the new is ready")


@router.get("/baselines", responses=example({"baselines": [_LISTED]}))
async def get_baselines(runtime: Running, line: LineName) -> Response:
    """Every version, newest first."""
    head = await runtime.head(line)
    in_use = await runtime.writer.inspect(head, _in_use)
    async with runtime.database.connect() as connection:
        rows = await list_baselines(connection, head.id)
    return Json({"baselines": [_document(row, in_use) for row in rows]})


@router.get("/baselines/{version}", responses=example(_BASELINE))
async def get_baseline(runtime: Running, line: LineName, version: Version) -> Response:
    """One version with its report: what was learned, and what to beware of."""
    head = await runtime.head(line)
    in_use = await runtime.writer.inspect(head, _in_use)
    async with runtime.database.connect() as connection:
        row = await find_baseline(connection, head.id, version)
        first, last = row.first_position, row.last_position
        alarms = await alarms_during(connection, head.id, first, last, row.variant) if first else []
    return Json({**_document(row, in_use), "under_alarm": alarms, "report": row.report})


@router.post("/baselines", status_code=201, responses=example(_BASELINE, 201))
async def learn_baseline(runtime: Running, line: LineName, key: KeyName, body: Range) -> Response:
    """Learn a candidate from a range of stored arrivals. It is not used until it is activated."""
    head = await runtime.head(line)
    lesson = Lesson(
        head.definition_version, body.variant or "", body.first, body.last, body.exclude
    )
    version = await candidates.learn_candidate(
        runtime, head, lesson, Author(body.by, key, body.comment)
    )
    response = await get_baseline(runtime, line, version)
    response.status_code = 201
    return response


@router.get(
    "/baselines/{version}/preview", responses=example({"first": 1, "last": 846, "alarms": [ALARM]})
)
async def preview_baseline(
    runtime: Running,
    line: LineName,
    version: Version,
    first: Annotated[
        Position | None, Query(description="By default, as far back as may be")
    ] = None,
    last: Position | None = None,
) -> Response:
    """The alarms that this baseline would have raised on stored arrivals. Nothing is changed."""
    head = await runtime.head(line)
    last = last or head.position
    first = first or await candidates.earliest_start(runtime, head, last)
    alarms = await candidates.preview(runtime, head, version, first, last)
    return Json({"first": first, "last": last, "alarms": alarms})


@router.post("/baselines/{version}/activate", responses=example(LINE))
async def activate_baseline(
    runtime: Running, line: LineName, version: Version, key: KeyName, body: Signed | None = None
) -> Response:
    """Chart with this baseline from the next arrival on. To go back, activate an earlier one."""
    action = (body or Signed()).record("baseline_activated", key) | {"baseline": version}
    await give_command(
        runtime, line, partial(candidates.activation, version=version), action, "baseline.activated"
    )
    return await get_line(runtime, line)


@router.post("/relearn", responses=example(LINE))
async def relearn(
    runtime: Running, line: LineName, key: KeyName, body: Relearning | None = None
) -> Response:
    """Learn a new baseline from the next arrivals, and use it as soon as it is ready."""
    body = body or Relearning()
    command = Relearn(body.variant, body.keep_monitoring)
    await give_command(runtime, line, command, body.record("relearn", key), "baseline.relearning")
    return await get_line(runtime, line)


@router.post("/cancel-relearn", responses=example(LINE))
async def cancel_relearn(
    runtime: Running, line: LineName, key: KeyName, body: OfVariant | None = None
) -> Response:
    """Stop relearning, and stay with the baseline in use."""
    body = body or OfVariant()
    command, action = CancelRelearn(body.variant), body.record("relearn_cancelled", key)
    await give_command(runtime, line, command, action, "baseline.relearning_cancelled")
    return await get_line(runtime, line)


def _in_use(live: LiveLine) -> set[int | None]:
    variants = () if live.charting is None else live.charting.state.variants.values()
    return {variant.baseline for variant in variants}


def _document(row: Row[Any], in_use: set[int | None]) -> dict[str, Any]:
    return {
        "version": row.version,
        "active": row.version in in_use,
        "variant": row.variant or None,
        "first": row.first_position,
        "last": row.last_position,
        "excluded": row.excluded,
        "definition_version": row.definition_version,
        "created": moment(row.created_at),
    }
