"""The one decision that the service and `analyze` share."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from app.monitoring import incident, specification
from app.monitoring.alarm import Change, NamedFinding, Notice
from app.monitoring.arrivals import Arrivals
from app.monitoring.baseline import Line, Monitor
from app.monitoring.commands import restart
from app.monitoring.learning import stages_read, tally
from app.monitoring.state import MAX_VARIANTS, FitDue, LineState, VariantState, learning_from
from charts import Batch, State, Trace, Verdict
from charts.chart import Ints

__all__ = ["Line", "as_batch", "step"]


class _Opinion(NamedTuple):
    position: int
    variant: str
    monitor: int
    active: bool
    findings: tuple[NamedFinding, ...]


def step(
    line: Line, state: LineState, arrivals: Arrivals, trace: Trace | None = None
) -> tuple[LineState, list[Change]]:
    """Chart the arrivals that follow `state.position`, changing `state` in place.

    Stops after the row that makes a baseline due, so `state.position` says how far it got.
    `trace`, shaped like `arrivals.values`, is filled in for the rows that were charted.
    """
    if state.due is not None or not len(arrivals):
        return state, []
    first = state.position + 1
    batch = as_batch(arrivals, np.arange(first, first + len(arrivals)))
    changes: list[Change] = []
    rows_of: dict[str, Ints | None]
    if line.definition.variant_field is None and state.variants[""].learning is None:
        rows_of = {"": None}
    else:
        count, rows_of = _sort_out(line, state, arrivals, batch, changes)
        batch = batch[:count]

    opinions = []
    for name, rows in rows_of.items():
        opinions += _chart(line, name, state.variants[name], batch, rows, trace)
    opinions.sort(key=lambda opinion: opinion.position)
    for position, together in groupby(opinions, key=lambda opinion: opinion.position):
        ended: tuple[NamedFinding, ...] = ()
        for _, name, monitor, active, findings in together:
            state.variants[name].findings[monitor] = findings if active else ()
            ended += () if active else findings
        changes += incident.revise(line.definition, state, position, ended)

    changes += specification.check(line.definition, state, batch.values, arrivals.variants)
    changes.sort(key=lambda change: change.position)
    state.position += len(batch)
    return state, changes


def as_batch(arrivals: Arrivals, positions: Sequence[int] | Ints) -> Batch:
    return Batch(
        np.ascontiguousarray(arrivals.values),
        np.asarray(positions, dtype=np.int64),
        arrivals.product_keys(),
        None if arrivals.earlier is None else np.ascontiguousarray(arrivals.earlier),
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
        if variant.learning is not None:
            read = stages_read(definition, batch.values) if read is None else read
            stages = read[row].nonzero()[0].tolist()
            if tally(definition, variant.learning, stages, int(batch.products[row])):
                state.due = FitDue(name, variant.learning.first, position)
                break
    return count, {name: np.array(rows) for name, rows in rows_of.items()}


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


def _chart(
    line: Line,
    name: str,
    variant: VariantState,
    batch: Batch,
    rows: Ints | None,
    trace: Trace | None,
) -> list[_Opinion]:
    version = variant.baseline
    if version is None:
        return []
    own = batch if rows is None else batch[rows]
    opinions = []
    for index, monitor in enumerate(line.baselines[version].monitors):
        for verdict in _update(monitor, variant.charts[index], own, rows, trace):
            findings = tuple(
                incident.named(line.definition, monitor, finding, name, version)
                for finding in verdict.findings
            )
            position = int(own.positions[verdict.row])
            opinions.append(_Opinion(position, name, index, verdict.active, findings))
    return opinions


def _update(
    monitor: Monitor, state: State, batch: Batch, rows: Ints | None, trace: Trace | None
) -> list[Verdict]:
    if len(monitor.columns) < batch.values.shape[1]:
        batch = batch.select(monitor.columns)
    if trace is None:
        return monitor.chart.update(state, batch)
    own = Trace.blank(batch.values.shape)
    verdicts = monitor.chart.update(state, batch, own)
    cells = np.ix_(np.arange(len(batch)) if rows is None else rows, np.array(monitor.columns))
    trace.level[cells] = np.fmax(trace.level[cells], own.level)
    unset = np.isnan(trace.margin[cells])
    trace.expected[cells] = np.where(
        unset & ~np.isnan(own.expected), own.expected, trace.expected[cells]
    )
    trace.margin[cells] = np.where(unset, own.margin, trace.margin[cells])
    return verdicts
