"""Notices of readings outside their specification limits, with repeats grouped."""

from collections.abc import Sequence

import numpy as np

from app.monitoring.alarms.record import Notice
from app.monitoring.definition import LineDefinition
from app.monitoring.state import Excursion, LineState
from charts.chart import Floats

QUIET_READINGS = 50
"""This many readings in a row within specification end a group."""


def check(
    definition: LineDefinition,
    state: LineState,
    values: Floats,
    variants: Sequence[str | None] = (),
) -> list[Notice]:
    """`values` are the rows that follow `state.position`, and `variants` theirs."""
    if definition.specification is None:
        return []
    outside = outside_limits(definition, values, variants)
    columns = set(np.flatnonzero(outside.any(axis=0)).tolist())
    columns.update(definition.column_of[name] for name in state.excursions)
    return [
        notice
        for column in sorted(columns)
        for notice in _follow(
            definition, state, column, values[:, column], outside[:, column], variants
        )
    ]


def outside_limits(
    definition: LineDefinition, values: Floats, variants: Sequence[str | None]
) -> np.ndarray:
    """Which readings lie outside the limits of their row's variant."""
    limits = definition.specification
    if limits is None:
        return np.zeros(values.shape, bool)
    outside: np.ndarray = (values < limits[""][0]) | (values > limits[""][1])
    if len(limits) > 1:
        of_row = np.array(variants[: len(values)], object)
        for variant in limits.keys() & set(variants):
            rows, (lower, upper) = of_row == variant, limits[variant]
            outside[rows] = (values[rows] < lower) | (values[rows] > upper)
    return outside


def _follow(
    definition: LineDefinition,
    state: LineState,
    column: int,
    values: Floats,
    outside: np.ndarray,
    variants: Sequence[str | None],
) -> list[Notice]:
    measurement = definition.measurements[column]
    name, stage = measurement.name, definition.stages[definition.stage_of[column]].name
    notices = []
    run = state.excursions.pop(name, None)
    rows = (~np.isnan(values)).nonzero()[0]
    for row, is_outside in zip(rows.tolist(), outside[rows].tolist(), strict=True):
        position = state.position + row + 1
        if is_outside:
            if run is None:
                run, value = Excursion(), float(values[row])
                lower, upper = measurement.limits_for(variants[row] if variants else None).bounds
                side, limit = ("below", lower) if value < lower else ("above", upper)
                text = f"{stage}: {name} is {value:.10g}, {side} its limit of {limit:.10g}"
                notices.append(Notice("out_of_spec", position, text, True, stage, name, value))
            run.count, run.within_since = run.count + 1, 0
        elif run is not None:
            run.within_since += 1
            if run.within_since == QUIET_READINGS:
                text = f"{stage}: {name} is within specification again; {run.count} outside it"
                notices.append(
                    Notice("out_of_spec", position, text, False, stage, name, count=run.count)
                )
                run = None
    if run is not None:
        state.excursions[name] = run
    return notices
