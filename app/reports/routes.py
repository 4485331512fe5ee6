"""Routes for control charts, capability, the period report and the export by product."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Request
from pydantic import Field
from starlette.responses import HTMLResponse, Response

from app.problem import Busy, Problem
from app.quality.capability import CapabilityStudy
from app.quality.period import Period
from app.quality.series import ChartChoice
from app.quality.stretch import CannotStudy, column_named
from app.quality.variance import VarianceStudy
from app.reports import export
from app.reports.charting import stored_chart
from app.reports.page import POLICY, report_page
from app.reports.period_report import gather
from app.reports.record import Record
from app.web.dependencies import LineName, Moment, Position, Running, Words
from app.web.labels import LabelFilter, LabelQuery
from app.web.replies import Json, example
from app.web.spreadsheets import csv_response
from charts.classical.limits import Kind
from charts.classical.samples import LARGEST_SUBGROUP

router = APIRouter(prefix="/v1/lines/{line}", tags=["reports"])

MAX_POINTS = 20_000
_AT_ONCE, _PATIENCE_SECONDS = 2, 20

_POINT = {"position": 125, "n": 5, "value": 74.0, "lcl": 73.988, "ucl": 74.014, "rules": []}
_CHART = {"chart": "xbar-r", "centre": 74.001, "points": [_POINT], "spread": None}
_INDICES = {"cp": 1.7, "cpk": 1.66, "pp": 1.65, "ppk": 1.62, "intervals": {"ppk": [1.41, 1.83]}}
_ROW = {"measurement": "bore", "variant": None, "n": 125, **_INDICES, "distribution": "normal"}
_SHARES = {"measurement": "bore", "shares": [{"stage": "turning", "share": 1.0}]}


class _Studies:
    """A worker runs few at a time, which bounds their memory and leaves room for ingest."""

    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(_AT_ONCE)

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        try:
            await asyncio.wait_for(self._turns.acquire(), _PATIENCE_SECONDS)
        except TimeoutError:
            raise Busy("other reports are being made; try again shortly") from None
        try:
            yield
        except CannotStudy as error:
            raise Problem(422, str(error)) from None
        finally:
            self._turns.release()


async def _studies(request: Request) -> _Studies:
    if not hasattr(request.app.state, "studies"):
        request.app.state.studies = _Studies()
    studies: _Studies = request.app.state.studies
    return studies


async def _record(runtime: Running, line: LineName) -> Record:
    return await Record.open(runtime, line)


Studies = Annotated[_Studies, Depends(_studies)]
Recorded = Annotated[Record, Depends(_record)]


async def _period(
    record: Recorded,
    since: Moment | None = None,
    until: Moment | None = None,
    first: Annotated[Position | None, Query(description="A position")] = None,
    last: Position | None = None,
) -> Period:
    if (since and until and since >= until) or (first and last and first > last):
        raise Problem(422, "the period ends before it begins")
    return await record.period(since, until, first, last)


Chosen = Annotated[Period, Depends(_period)]


async def _filtered(record: Recorded, period: Chosen, label: LabelQuery = None) -> Period:
    chosen = LabelFilter.read(label, record.definition, record.definition.labels)
    return replace(period, labels=chosen.labels, variants=chosen.variants)


Filtered = Annotated[Period, Depends(_filtered)]
Reading = Annotated[float, Field(ge=-1e100, le=1e100)]


@router.get("/control-chart", responses=example(_CHART))
async def read_control_chart(
    studies: Studies,
    record: Recorded,
    period: Filtered,
    measurement: Words,
    chart: Annotated[Kind | None, Query(description="By default, the usual one")] = None,
    rules: Annotated[list[Words] | None, Query(description="Nelson's: 1,2,5 or all")] = None,
    laney: bool | None = None,
    size: Annotated[int | None, Query(ge=2, le=LARGEST_SUBGROUP, description="Subgroup")] = None,
    variant: Words | None = None,
    base_first: Position | None = None,
    base_last: Position | None = None,
    limit: Annotated[int, Query(ge=1, le=MAX_POINTS, description="The newest points")] = 5_000,
    trial: Annotated[
        list[Reading] | None, Query(max_length=100, description="Charted last, and not stored")
    ] = None,
) -> Response:
    """A classical chart of any measurement.

    Limits come from `base_first` to `base_last`, unscreened; by default from the baseline's range.
    """
    async with studies.turn():
        choice = ChartChoice.of(record.definition, measurement, chart, rules or (), laney, size)
        base = base_first, base_last
        return Json(await stored_chart(record, choice, variant, period, base, limit, trial or ()))


@router.get("/capability", responses=example({"capability": [_ROW], "variance": [_SHARES]}))
async def read_capability(
    studies: Studies,
    record: Recorded,
    period: Filtered,
    by: Annotated[Words | None, Query(description="A label, or `stream`")] = None,
    measurement: Annotated[list[Words] | None, Query(description="By default, all")] = None,
) -> Response:
    """Capability by variant, with 95% intervals, and which stages the variance comes from."""
    definition = record.definition
    async with studies.turn():
        columns = sorted({column_named(definition, name) for name in measurement or ()})
        sized = definition.subgroup and definition.subgroup.size
        counted = await record.counted_before(period.first) if sized else None
        capability = CapabilityStudy(definition, by or None, columns, counted)
        variance = VarianceStudy(definition, columns)
        await record.study(period, capability.add, variance.add, labels=capability.labels)
        return Json(
            {
                "capability": await asyncio.to_thread(capability.rows),
                "variance": await asyncio.to_thread(variance.rows),
            }
        )


@router.get("/report", response_class=HTMLResponse)
async def read_report(studies: Studies, record: Recorded, period: Chosen) -> Response:
    """The period's alarms, capability, control charts and changes, as one HTML file."""
    async with studies.turn():
        page = await asyncio.to_thread(report_page, await gather(record, period))
    name = quote(f"{record.head.name} report.html")
    headers = {
        "Content-Security-Policy": f"{POLICY}; frame-ancestors 'none'",
        "Content-Disposition": f"inline; filename*=UTF-8''{name}",
    }
    return HTMLResponse(page, headers=headers)


@router.get("/products", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
async def export_products(record: Recorded, period: Chosen) -> Response:
    """CSV with a row per product that began in the period, and times in the line's time zone."""
    name = f"{record.head.name} products.csv"
    return csv_response(name, export.header(record.definition), export.pages(record, period))
