"""The one decision that the service and `analyze` share."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from msgspec import structs

from app.monitoring import specification
from app.monitoring.alarms.life_cycle import ended
from app.monitoring.alarms.record import AlarmChange, Change, Notice
from app.monitoring.alarms.review import columns_of, estimates, of_variant, review, store
from app.monitoring.arrivals import Arrivals
from app.monitoring.baseline import Line
from app.monitoring.commands import restart
from app.monitoring.definition import LineDefinition
from app.monitoring.learning import stages_read, tally, tally_new
from app.monitoring.state import MAX_VARIANTS, FitDue, LineState, VariantState, learning_from
from app.monitoring.structure.crowding import crowding_notices
from app.monitoring.structure.in_common import remembered, trimmed, with_in_common
from app.monitoring.structure.roles import role_keys, role_texts
from app.monitoring.structure.warm_up import Warming, warm_values
from app.monitoring.subgroups import with_subgroups
from app.monitoring.watch import Watch, draw
from charts import Batch, Trace
from charts.chart import Ints

__all__ = ["Line", "as_batch", "step"]


_STRETCH = 256
"""The most rows that are charted at once. Those after one that brings news are charted twice."""
IDLE_PRODUCTS = 500
"""A variant has stopped running once the line has made about this many products without it."""


def step(
    line: Line, state: LineState, arrivals: Arrivals, trace: Trace | None = None
) -> tuple[LineState, list[Change]]:
    """Chart the arrivals that follow `state.position`, changing `state` in place.

    Stops after the row that makes a baseline due, so `state.position` says how far it got.
    `trace`, shaped like `arrivals.values`, is filled in for the rows that were charted.
    """
    if state.due is not None or not len(arrivals):
        return state, []
    definition, first, given = line.definition, state.position + 1, arrivals
    batch = as_batch(definition, arrivals, np.arange(first, first + len(arrivals)))
    if definition.warm_up is not None:
        warming = copy(state.warming) or Warming()
        batch = replace(batch, values=warm_values(definition, warming, arrivals))
    shared = {alarm.opened: alarm.in_common for alarm in state.alarms}
    changes: list[Change] = []
    rows_of: dict[str, Ints | None]
    if line.definition.variant_field is None and state.variants[""].learning is None:
        rows_of = {"": None}
    else:
        count, rows_of = _sort_out(line, state, arrivals, batch, changes)
        batch, arrivals = batch[:count], arrivals[:count]
    batch = with_subgroups(definition, batch, arrivals, rows_of, state.counted)
    if definition.warm_up is not None:
        state.warming = state.warming or Warming()
        warm_values(definition, state.warming, arrivals)

    passed: list[Batch] = []
    for name, variant in state.variants.items():
        if variant.baseline is not None and (name in rows_of or state.alarms):
            watch = Watch(line.definition, line.baselines[variant.baseline], name, variant)
            if name in rows_of and watch.structure is not None:
                variant.names |= role_texts(definition, arrivals)
                changes += _chart_rows(watch, state, batch, rows_of[name], trace)
                watch.structure.forget_names()
                passed += watch.structure.passed
            elif name in rows_of:
                changes += _chart_rows(watch, state, batch, rows_of[name], trace)
            changes += _idle(watch, state, first + len(batch))
    if state.crowded or batch.labels is not None:
        changes += crowding_notices(line, state)
    changes += specification.check(line.definition, state, arrivals.values, arrivals.variants)
    changes.sort(key=lambda change: change.position)
    state.position += len(batch)
    if definition.labels:
        recent = remembered(definition, state.recent, arrivals, batch, passed)
        changes = with_in_common(definition, recent, state.position, changes, shared)
        state.recent = trimmed(recent)
        state.alarms = [
            structs.replace(a, in_common=shared.get(a.opened, ())) for a in state.alarms
        ]
    else:
        state.recent = None
    if _is_put_off(line, state):
        rest = None if trace is None else trace[len(batch) :]
        changes += step(line, state, given[len(batch) :], rest)[1]
    return state, changes


def as_batch(
    definition: LineDefinition, arrivals: Arrivals, positions: Sequence[int] | Ints
) -> Batch:
    return Batch(
        np.ascontiguousarray(arrivals.values),
        np.asarray(positions, dtype=np.int64),
        arrivals.product_keys(),
        None if arrivals.earlier is None else np.ascontiguousarray(arrivals.earlier),
        role_keys(definition, arrivals),
        arrivals.times,
    )


def _sort_out(
    line: Line, state: LineState, arrivals: Arrivals, batch: Batch, changes: list[Change]
) -> tuple[int, dict[str, Ints | None]]:
    """Count rows towards learning, and group them by variant, until a baseline is due."""
    definition = line.definition
    read = None
    rows_of: dict[str, list[int]] = {}
    count = 0
    for row, given in enumerate(arrivals.variants):
        count = row + 1
        name = given if given and definition.variant_field else ""
        position = state.position + count
        variant = state.variants.get(name) or _admit(line, state, name, position, changes)
        if variant is None:
            continue
        rows_of.setdefault(name, []).append(row)
        if variant.learning is not None and variant.learning.only:
            if tally_new(definition, variant.learning, arrivals.values[row], position):
                state.due = FitDue(name, variant.learning.first, position)
                break
        elif variant.learning is not None:
            read = stages_read(definition, batch.values) if read is None else read
            stages = read[row].nonzero()[0].tolist()
            if tally(definition, variant.learning, stages, int(batch.products[row])):
                state.due = FitDue(name, variant.learning.first, position)
                break
    return count, {name: np.array(rows) for name, rows in rows_of.items()}


def _is_put_off(line: Line, state: LineState) -> bool:
    """Calls off a fit that would only learn new measurements under the same alarms again."""
    if state.due is None:
        return False
    variant = state.variants[state.due.variant]
    only = variant.learning.only if variant.learning else []
    if not only or only != variant.provisional or not state.is_as_learned(variant):
        return False
    variant.learning, state.due = learning_from(line.definition, state.position + 1, only), None
    return True


def _admit(
    line: Line, state: LineState, name: str, position: int, changes: list[Change]
) -> VariantState | None:
    if len(state.variants) >= MAX_VARIANTS:
        if not state.variants_full:
            text = (
                f'a line may have {MAX_VARIANTS} variants: "{name}" and further new ones are '
                "stored but not monitored; check that variant_field names the part type"
            )
            changes.append(Notice("too_many_variants", position, text))
        state.variants_full = True
        return None
    variant = state.variants[name] = VariantState()
    if line.definition.learns:
        variant.learning = learning_from(line.definition, position)
    else:
        variant.baseline = state.variants[""].baseline
        restart(line, variant)
    return variant


def _chart_rows(
    watch: Watch, state: LineState, batch: Batch, rows: Ints | None, trace: Trace | None
) -> list[Change]:
    """Chart one variant's `rows` of the batch, or all of them."""
    own = batch if rows is None else batch[rows]
    drawn = None if trace is None else Trace.blank(own.values.shape)
    changes = (_chart_as_released if state.outdated else _chart)(watch, state, own, drawn)
    if trace is not None and drawn is not None:
        where = slice(len(own)) if rows is None else rows
        trace.level[where], trace.margin[where] = drawn.level, drawn.margin
        trace.expected[where] = drawn.expected
    return changes


def _chart(watch: Watch, state: LineState, batch: Batch, trace: Trace | None) -> list[Change]:
    variant, done = watch.variant, 0
    changes: list[Change] = []
    while done < len(batch):
        changes += _idle(watch, state, int(batch.positions[done]))
        # A row is at most one product, so no review is passed over.
        end = min(done + min(max(variant.review - watch.clock, 1), _STRETCH), len(batch))
        if state.alarms and end > done + 1:
            pauses = np.flatnonzero(np.diff(batch.positions[done:end]) > IDLE_PRODUCTS)
            end = done + 1 + int(pauses[0]) if len(pauses) else end
        stretch = batch if end - done == len(batch) else batch[done:end]
        if variant.provisional and not state.is_as_learned(variant):
            stretch = _without(stretch, variant.provisional)
        taken, news = watch.advance(stretch, None if trace is None else trace[done:end])
        done += taken
        variant.last_position = int(batch.positions[done - 1])
        if news or watch.clock >= variant.review:
            changes += review(watch, state, variant.last_position)
    return changes + estimates(watch, state, variant.last_position)


def _without(batch: Batch, columns: list[int]) -> Batch:
    blank = np.isin(np.arange(batch.values.shape[1]), columns)
    earlier = None if batch.earlier is None else np.where(blank, np.nan, batch.earlier)
    return replace(batch, values=np.where(blank, np.nan, batch.values), earlier=earlier)


def _idle(watch: Watch, state: LineState, position: int) -> list[AlarmChange]:
    """Clear the variant's alarms if it had stopped running before `position`."""
    variant = watch.variant
    if position - variant.last_position <= IDLE_PRODUCTS or not (
        alarms := of_variant(state, watch.name)
    ):
        return []
    idle_at = variant.last_position + IDLE_PRODUCTS * max(variant.rows // (watch.clock + 1), 1)
    if position <= idle_at:
        return []
    watch.release(columns_of(watch, alarms))
    cleared = [ended(alarm, idle_at, "idle", variant.last_position) for alarm in alarms]
    return store(watch, state, cleared, idle_at)


def _chart_as_released(
    watch: Watch, state: LineState, batch: Batch, trace: Trace | None
) -> list[Change]:
    """Replay rows that release 0.1.0 charted. It has stored their alarms, so none is made again."""
    for monitor, chart in zip(watch.monitors, watch.variant.charts, strict=True):
        own = None if trace is None else Trace.blank((len(batch), len(monitor.columns)))
        monitor.update(chart, batch, own)
        if trace is not None and own is not None:
            draw(trace, own, monitor.columns)
    return []
