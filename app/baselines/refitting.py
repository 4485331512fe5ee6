"""Fits a baseline's successor from stored arrivals, while the line runs on with the baseline."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from app.baselines.store import Lesson, episodes_during, read_history
from app.log.fitter import FitCrashed, Fitted, Order
from app.log.live import LiveLine
from app.log.stored import Archive
from app.monitoring.arrivals import Arrivals
from app.monitoring.baseline import Baseline
from app.monitoring.changing.matching import Match
from app.monitoring.changing.spans import Span, carried, spans_of, steady_span, taken_off
from app.monitoring.definition import LineDefinition
from app.monitoring.fitting import CannotLearn
from app.monitoring.state import VariantState
from app.problem import Unavailable
from app.runtime import Runtime

Successor = tuple[Lesson, Fitted]


@dataclass(frozen=True)
class InUse:
    """What a line is running on. None of it is changed in place."""

    line_id: int
    definition_version: int
    definition: LineDefinition
    is_charting: bool
    baselines: dict[int, Baseline]
    healthy_until: int
    """The last position before any active alarm's onset."""

    @classmethod
    def of(cls, live: LiveLine) -> "InUse":
        head, charting = live.head, live.charting
        baselines, onsets = {}, []
        if charting is not None:
            versions = {variant.baseline for variant in charting.state.variants.values()}
            baselines = {v: each for v, each in charting.line.baselines.items() if v in versions}
            onsets = [alarm.onset - 1 for alarm in charting.state.alarms]
        until = min(onsets, default=head.charted)
        return cls(
            head.id, head.definition_version, live.definition, bool(charting), baselines, until
        )

    def is_as(self, other: "InUse") -> bool:
        ours, theirs = ((i.line_id, i.definition_version, set(i.baselines)) for i in (self, other))
        return ours == theirs


@dataclass(frozen=True)
class Addition:
    """New measurements that a baseline is to gain."""

    baseline: int
    measurements: list[str]
    taken_off: dict[str, float]

    @classmethod
    def of(cls, definition: LineDefinition, variant: VariantState) -> "Addition | None":
        """None if the variant is learning a whole new baseline."""
        if variant.baseline is None or variant.learning is None or not variant.learning.only:
            return None
        names = [definition.measurements[column].name for column in variant.learning.only]
        return cls(variant.baseline, names, taken_off(definition, variant))


async def successors(runtime: Runtime, in_use: InUse, new: LineDefinition) -> dict[int, Successor]:
    """For the next definition, by baseline. Any that cannot be fitted is left out."""
    found, turns = {}, asyncio.Semaphore(2)

    async def fit(version: int, baseline: Baseline) -> None:
        async with turns:
            try:
                spans = await _spans_for(runtime, in_use, baseline, new)
                fitted = await _fit(runtime, in_use, baseline, new, spans)
            except CannotLearn:
                return
            except FitCrashed as error:
                raise Unavailable(f"{error}; the line is unchanged") from None
        found[version] = _lesson(in_use.definition_version + 1, baseline, spans), fitted

    await asyncio.gather(*(fit(*each) for each in in_use.baselines.items()))
    return dict(sorted(found.items()))


async def extension(
    runtime: Runtime, in_use: InUse, addition: Addition, recent: Lesson
) -> Successor:
    """With the new measurements learned from `recent`. Raises as a fit does."""
    baseline, definition = in_use.baselines[addition.baseline], in_use.definition
    span = await _steady(runtime, in_use.line_id, recent, addition.measurements)
    span = structs.replace(span, taken_off=addition.taken_off)
    spans = [*(each for each in spans_of(definition, baseline) if not each.alarms), span]
    fitted = await _fit(runtime, in_use, baseline, definition, spans)
    return _lesson(in_use.definition_version, baseline, spans), fitted


async def _spans_for(
    runtime: Runtime, in_use: InUse, baseline: Baseline, new: LineDefinition
) -> list[Span]:
    if not new.learns:
        return []
    match = Match(in_use.definition, new)
    if spans := spans_of(in_use.definition, baseline):
        spans = carried(spans, match)
        if all(span.alarms for span in spans):
            raise CannotLearn("none of its measurements is left")
        return spans
    # A monitor that learns has joined a given model.
    last, wanted = in_use.healthy_until, new.baseline.learn_from
    if last < wanted:
        raise CannotLearn("too few arrivals are stored")
    recent = Lesson(0, "", max(last - wanted * len(new.stages), 0) + 1, last)
    return [await _steady(runtime, in_use.line_id, recent, list(match.measurements.values()))]


async def _steady(runtime: Runtime, line_id: int, lesson: Lesson, names: Sequence[str]) -> Span:
    async with runtime.database.connect() as connection:
        alarms = await episodes_during(connection, line_id, lesson)
    return steady_span(lesson.first, lesson.last, names, alarms)


async def _fit(
    runtime: Runtime,
    in_use: InUse,
    baseline: Baseline,
    definition: LineDefinition,
    spans: list[Span],
) -> Fitted:
    lesson, archive = _lesson(0, baseline, spans), Archive(in_use.line_id)
    parts, positions = [], []
    for span in spans:
        part = replace(lesson, first=span.first, last=span.last)
        if history := await read_history(runtime.database, archive, definition, part):
            parts.append(history[0])
            positions.append(history[1])
    whole = (Arrivals.joined(parts), np.concatenate(positions)) if parts else None
    text, excluded = definition.model_dump_json(), tuple(lesson.excluded)
    return await runtime.fitter.fit(
        Order(text, lesson.variant, whole, excluded, spans=tuple(spans))
    )


def _lesson(definition_version: int, baseline: Baseline, spans: list[Span]) -> Lesson:
    """A successor is listed under its first span."""
    first, last = (spans[0].first, spans[0].last) if spans else (1, 0)
    report = baseline.report
    return Lesson(definition_version, report["variant"] or "", first, last, report["excluded"])
