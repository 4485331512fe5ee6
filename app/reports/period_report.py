"""Gathers what a period's report says, from the record alone. Nothing is charted again."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import msgspec

from app.audit.trail import find_entries
from app.log.charting import Activate
from app.monitoring.arrivals import NO_TIME
from app.monitoring.definition import LineDefinition
from app.quality.capability import CapabilityStudy
from app.quality.control_chart import Base
from app.quality.overview import Overview
from app.quality.period import Period
from app.quality.series import ChartChoice, Series
from app.quality.stretch import CannotStudy, Stretch
from app.quality.variance import VarianceStudy
from app.reports.record import Record
from app.stores.postgres import driver

MAX_ALARMS = 3_000
MAX_CHANGES = 1_000
MAX_CHARTS = 60

_RECEIVED = "(SELECT received_at FROM arrivals WHERE line_id = $1 AND position = {})"
_ALARMS = f"""
    SELECT id, document::text, acknowledged::text, actions::text, count(*) OVER () AS total,
        {_RECEIVED.format("opened")} AS raised, {_RECEIVED.format("cleared")} AS lowered
    FROM alarms WHERE line_id = $1 AND opened <= $3 AND coalesce(cleared, $3) >= $2 AND $2 <= $3
    ORDER BY id DESC LIMIT {MAX_ALARMS}"""


@dataclass(frozen=True)
class PastAlarm:
    id: int
    document: dict[str, Any]
    actions: list[dict[str, Any]]
    acknowledged: dict[str, Any] | None
    raised: datetime | None
    lowered: datetime | None
    """When the service received the arrivals that opened and cleared it."""

    @property
    def is_false(self) -> bool:
        return any(action["type"] == "false_alarm" for action in self.actions)

    @property
    def opened(self) -> datetime | None:
        return _moment(self.document["opened"]["time"]) or self.raised

    @property
    def seconds_active(self) -> float | None:
        cleared = self.document["cleared"]
        return _seconds(self.opened, cleared and (_moment(cleared["time"]) or self.lowered))

    @property
    def seconds_to_respond(self) -> float | None:
        """Until anybody first acted on it. Nobody can respond before the readings have come."""
        first = self.actions[0] if self.actions else self.acknowledged
        return _seconds(self.raised, _moment(first["time"]) if first else None)


@dataclass
class PeriodReport:
    line: str
    definition: LineDefinition
    version: int
    period: Period
    made: datetime
    arrivals: int = 0
    times: tuple[int, ...] = ()
    """The earliest and the latest."""
    unwatched: list[str] = field(default_factory=list)
    """Sentences on the arrivals that could raise no alarm."""
    alarm_count: int = 0
    alarms: list[PastAlarm] = field(default_factory=list)
    capability: list[dict[str, Any]] = field(default_factory=list)
    variance: list[dict[str, Any]] = field(default_factory=list)
    charts: list[Overview] = field(default_factory=list)
    uncharted: int = 0
    changes: list[dict[str, Any]] = field(default_factory=list)

    def count(self, stretch: Stretch) -> None:
        times = stretch.arrivals.times[stretch.wanted]
        self.arrivals += len(times)
        if len(times := times[times != NO_TIME]):
            ends = [int(times.min()), int(times.max()), *self.times]
            self.times = min(ends), max(ends)


async def gather(record: Record, period: Period) -> PeriodReport:
    head, definition = record.head, record.definition
    report = PeriodReport(head.name, definition, head.definition_version, period, datetime.now(UTC))
    async with record.database.connect() as connection:
        rows = await (await driver(connection)).fetch(_ALARMS, head.id, period.first, period.last)
        span = period.since, period.until
        report.changes = await find_entries(connection, [head.name], *span, limit=MAX_CHANGES)
    report.alarm_count = rows[0]["total"] if rows else 0
    report.alarms = await asyncio.to_thread(lambda: [_past(row) for row in reversed(rows)])

    counted = await record.counted_before(period.first)
    capability, variance = CapabilityStudy(definition, counted=counted), VarianceStudy(definition)
    choices = list(_choices(definition, report.alarms))
    learned = await record.learned_from(period.last)
    variants = await record.variants(period, MAX_CHARTS)
    charted = choices[: MAX_CHARTS // max(len(variants), 1)]
    report.unwatched = list(_unwatched(record, period, variants, await record.activations()))
    report.uncharted = len(choices) - len(charted)
    for variant in variants:
        bases = (
            await _bases(record, charted, variant, learned[variant]) if variant in learned else {}
        )
        for choice in charted:
            before = int(counted[variant][choice.column]) if variant in counted else 0
            report.charts.append(Overview(choice, variant, bases.get(choice.column), before))
    report.charts.sort(key=lambda chart: chart.choice.column)
    charts = [chart.add for chart in report.charts]
    await record.study(period, report.count, capability.add, variance.add, *charts)

    def finish() -> None:
        report.capability, report.variance = capability.rows(), variance.rows()
        for chart in report.charts:
            chart.finish()

    await asyncio.to_thread(finish)
    return report


def _unwatched(
    record: Record, period: Period, variants: list[str], activations: list[tuple[int, Activate]]
) -> Iterator[str]:
    """Having had no alarm says nothing of these."""
    began = {each.variant: position for position, each in reversed(activations)}
    for variant in variants if record.definition.learns and period.first <= period.last else ():
        what, position = f"Variant {variant}" if variant else "The line", began.get(variant)
        if position is None or position >= period.last:
            yield f"{what} was still learning, and was not monitored."
        elif position >= period.first:
            yield f"{what} was learning up to position {position:,}, and monitored from then on."
    if record.head.charted < period.last:
        yield f"The arrivals after position {record.head.charted:,} are still to be charted."


def _choices(definition: LineDefinition, alarms: list[PastAlarm]) -> Iterator[ChartChoice]:
    """Those with a specification come first, then those that alarmed."""
    named = {finding["measurement"] for alarm in alarms for finding in alarm.document["findings"]}
    for measurement in sorted(
        definition.measurements,
        key=lambda m: (not (m.limits or m.limits_for(None).bounded), m.name not in named),
    ):
        if measurement.type != "companion":
            yield ChartChoice.of(definition, measurement.name)


async def _bases(
    record: Record, choices: list[ChartChoice], variant: str, learned: Period
) -> dict[int, Base]:
    """By column, the limits that the baseline's range gives."""
    counted = (await record.counted_before(learned.first)).get(variant)
    parts: dict[int, list[Series]] = {choice.column: [] for choice in choices}

    def add(stretch: Stretch) -> None:
        for choice in choices:
            before = 0 if counted is None else int(counted[choice.column])
            parts[choice.column].append(Series.of(choice, variant, stretch, before))

    def fit() -> dict[int, Base]:
        bases = {}
        for choice in choices:
            with suppress(CannotStudy):
                if found := parts.pop(choice.column):
                    bases[choice.column] = Base.of(choice, Series.joined(found))
        return bases

    await record.study(learned, add)
    return await asyncio.to_thread(fit)


def _past(row: Any) -> PastAlarm:
    stored = (row[name] for name in ("document", "actions", "acknowledged"))
    document, actions, acknowledged = (msgspec.json.decode(text or "null") for text in stored)
    return PastAlarm(row["id"], document, actions, acknowledged, row["raised"], row["lowered"])


def _moment(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text) if text else None


def _seconds(start: datetime | None, end: datetime | None) -> float | None:
    return max((end - start).total_seconds(), 0) if start and end else None
