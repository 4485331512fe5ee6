"""The route that reads the audit trail."""

from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from app.audit.trail import find_entries
from app.problem import Problem
from app.stores.postgres import json_text
from app.web.dependencies import Cursor, Limit, Moment, Running, Visible, Words
from app.web.features import Feature
from app.web.replies import Json, example
from app.web.spreadsheets import WantsCsv, csv_response

router = APIRouter(tags=["audit"])
feature = Feature(router)

_PAGE = 200
_COLUMNS = ["id", "time", "by", "key", "action", "line", "subject", "comment"]
_ENTRY = {
    "id": 12,
    "time": "2026-03-02T09:00:01.204Z",
    "by": "J. Ortiz",
    "key": "quality",
    "action": "line.changed",
    "line": "cylinders",
    "subject": "definition 2",
    "comment": "drawing revision C",
    "changes": [{"path": "stages.milling.measurements.depth.usl", "old": 0.85, "new": 0.84}],
}


@router.get("/v1/audit", responses=example({"entries": [_ENTRY], "next": None}, csv=True))
async def get_audit_trail(
    request: Request,
    runtime: Running,
    visible: Visible,
    as_csv: WantsCsv,
    line: Annotated[Words | None, Query(description="It may have been deleted")] = None,
    since: Moment | None = None,
    until: Moment | None = None,
    limit: Annotated[Limit, Query(description="For JSON; CSV has every entry")] = 100,
    cursor: Annotated[Cursor | None, Query(description="The `next` of the page before")] = None,
) -> Response:
    """Who changed what, newest first. Keys, targets and sources show to admins of all lines."""
    if line and visible is not None and line not in visible:
        raise Problem(403, f'this key is not for the line "{line}"')
    lines = [line] if line else visible
    plant = visible is None and request.state.caller.role == "admin"

    async def page(before: int | None, size: int) -> list[dict[str, Any]]:
        async with runtime.database.connect() as connection:
            return await find_entries(
                connection, lines, since, until, plant=plant, before=before, limit=size
            )

    async def rows() -> AsyncIterator[list[list[object]]]:
        before = cursor
        while entries := await page(before, _PAGE):
            yield [row for entry in entries for row in _rows(entry)]
            before = entries[-1]["id"]

    if as_csv:
        name = f"{line}-audit.csv" if line else "audit.csv"
        return csv_response(name, [*_COLUMNS, "path", "old", "new"], rows())
    found = await page(cursor, limit + 1)
    following = found[limit - 1]["id"] if len(found) > limit else None
    return Json({"entries": found[:limit], "next": following})


def _rows(entry: dict[str, Any]) -> list[list[object]]:
    """One for each change, and one for an entry that has none."""
    changes = [[c["path"], _cell(c["old"]), _cell(c["new"])] for c in entry["changes"]]
    return [[*map(entry.get, _COLUMNS), *change] for change in changes or [[None] * 3]]


def _cell(value: Any) -> object:
    return json_text(value) if isinstance(value, list | dict | bool) else value
