"""Finds the stored readings that a control chart shows, and those that its limits come from."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from app.quality.control_chart import Base, control_chart
from app.quality.period import Period
from app.quality.series import ChartChoice, Series
from app.quality.stretch import CannotStudy
from app.reports.record import Record
from charts.classical.rules import SPANS

MAX_READINGS = 500_000
"""Behind one chart's points, or its limits."""


async def stored_chart(
    record: Record,
    choice: ChartChoice,
    variant: str | None,
    period: Period,
    base_range: tuple[int | None, int | None],
    limit: int,
    trial: Sequence[float],
) -> dict[str, Any]:
    """By default, of the variant that was read last, with the limits of its baseline's range."""
    variant, shown = await _newest(record, choice, variant, period, limit + max(SPANS.values()))
    if any(base_range):
        whole = await record.period(None, None, *base_range)
        series = await _oldest(record, choice, variant, replace(whole, labels=period.labels))
    else:
        learned = (await record.learned_from(period.last)).get(variant)
        series = None
        if learned is not None:
            series = await _oldest(record, choice, variant, replace(learned, labels=period.labels))
        if not series or len(series.samples(choice)) < 2:  # such as a gauge that was added since
            whole = replace(await record.period(), labels=period.labels)
            enough = record.definition.baseline.learn_from
            series = await _oldest(record, choice, variant, whole, enough)
    if not series:
        raise CannotStudy(f'no reading of "{choice.measurement.name}" lies in the base range')
    base = await asyncio.to_thread(Base.of, choice, series)
    return await asyncio.to_thread(control_chart, choice, variant, base, shown, limit, trial)


async def _newest(
    record: Record, choice: ChartChoice, variant: str | None, period: Period, points: int
) -> tuple[str, Series]:
    """Reads backwards until there are more than so many points."""
    if record.definition.variant_field is None:
        if variant:
            raise CannotStudy("the line has no variants, which variant_field would name")
        variant = ""
    series, end, span = None, period.last, 2 * points
    while end >= period.first:
        start = max(end - span + 1, period.first)
        part = replace(period, first=start, last=end)
        stretches = [each async for each in record.stretches(part, products=True)]
        if variant is None:
            latest = (each.latest_variant(choice.column) for each in reversed(stretches))
            variant = next((name for name in latest if name is not None), None)
        if variant is not None and stretches:
            parts = [Series.of(choice, variant, stretch) for stretch in stretches]
            series = Series.joined([*parts, series] if series else parts)
            if len(series) > MAX_READINGS or len(series.samples(choice)) > points:
                break
        end, span = start - 1, min(2 * span, 1_000_000 // len(record.definition.measurements))
    if variant is None or not series or not series.wanted.any():
        of = f' for the variant "{variant}"' if variant else ""
        raise CannotStudy(f'there is no reading of "{choice.measurement.name}"{of} to chart')
    return variant, await _aligned(record, choice, variant, series)


async def _oldest(
    record: Record, choice: ChartChoice, variant: str, period: Period, enough: int | None = None
) -> Series | None:
    parts = []
    async for stretch in record.stretches(period):
        parts.append(Series.of(choice, variant, stretch))
        if enough and sum(part.wanted.sum() for part in parts) >= enough:
            break
        if sum(map(len, parts)) > MAX_READINGS:
            raise CannotStudy(f"limits can come from {MAX_READINGS:,} readings at most")
    if not any(map(len, parts)):
        return None
    series = await _aligned(record, choice, variant, Series.joined(parts))
    return series.leading(enough) if enough else series


async def _aligned(record: Record, choice: ChartChoice, variant: str, series: Series) -> Series:
    if choice.subgroup is None or choice.subgroup.size is None:
        return series
    counted = (await record.counted_before(int(series.positions[0]))).get(variant)
    return series if counted is None else replace(series, before=int(counted[choice.column]))
