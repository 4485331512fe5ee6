"""What was learned of a line's structure, for the baseline report."""

from typing import Any

import numpy as np

from app.monitoring.alarms.describe import amount
from app.monitoring.definition import LineDefinition
from app.monitoring.structure.roles import role_fields
from charts.structure.chart import Tracked
from charts.structure.faults import CHART
from charts.structure.learning import LearnedStructure
from charts.structure.runs import Runs
from charts.structure.streams import Streams
from charts.structure.track import LOT, SLOPE

_FEW_RUNS = 6


def add_structure(
    definition: LineDefinition, learned: LearnedStructure, entries: list[dict[str, Any]]
) -> list[str]:
    """Add to the report's `entries`, one for each column. Returns warnings for the whole line."""
    structure, names = learned.structure, [each.name for each in definition.measurements]
    told: dict[int, list[str]] = {column: [] for column in range(len(entries))}
    for regression in structure.regressions:
        if regression.setpoint is not None:
            lags = ", which it follows with a lag" if regression.setpoint.smoothing < 1 else ""
            told[regression.column].append(
                f"Judged against {names[regression.setpoint.column]}{lags}."
            )
        if sources := [
            names[term.column] + (f" of {_seconds(term.delay)} before" if term.delay else "")
            for term in regression.terms
        ]:
            told[regression.column].append(f"Allows for {', '.join(sources)}.")
    for tracked in structure.tracked:
        _add_tracked(definition, tracked, entries, told)
    for column, sentences in told.items():
        entries[column]["learned"] = " ".join([*sentences, entries[column]["learned"]]).strip()
    return _warnings(definition, learned)


def _add_tracked(
    definition: LineDefinition,
    tracked: Tracked,
    entries: list[dict[str, Any]],
    told: dict[int, list[str]],
) -> None:
    first = entries[tracked.columns[0]]
    unit, charts = first["unit"], list(first["charts"])
    for column in tracked.columns:
        entry = entries[column]
        if not entry["charts"]:  # no other chart is given its readings, by design
            entry["warnings"] = []
        entry["charts"] = [CHART, *(entry["charts"] or charts)]
        if tracked.streams is not None:
            told[column].append(_of_streams(tracked.streams, unit))
        if tracked.runs is not None:
            told[column] += _of_runs(tracked.runs, unit, entry["warnings"])


def _of_streams(streams: Streams, unit: str | None) -> str:
    apart = amount(streams.sd * float(np.ptp(streams.offsets)), unit)
    if len(streams.columns) > 1:
        return f"One of {len(streams.columns)} side by side, up to {apart} apart."
    count = len(streams.keys)
    return f"{count} streams, up to {apart} apart." if count > 1 else "One stream so far."


def _of_runs(runs: Runs, unit: str | None, warnings: list[str]) -> list[str]:
    sentences = []
    for which, name, present in (
        (LOT, "lot", runs.rules.has_lots),
        (SLOPE, "tool", runs.rules.has_tools),
    ):
        count, mean, squares = runs.usual[which].tolist()
        if present and count < _FEW_RUNS:
            warnings.append(
                f"The history has {count:.0f} {name}{'' if count == 1 else 's'}, so one must be"
                " far out to be named until more have been seen."
            )
        if which == LOT and count > 1:
            sd = amount(runs.sd * np.sqrt(squares / (count - 1)), unit)
            sentences.append(f"Its {count:.0f} lots differ with sd {sd}.")
        elif which == SLOPE and count and runs.wears:
            rate, way = amount(100 * runs.sd * abs(mean), unit), "up" if mean > 0 else "down"
            sentences.append(f"Tools wear it {way} by {rate} in 100 products.")
        elif which == SLOPE and count:
            sentences.append("Tools do not wear it.")
    if runs.once_per_lot:
        sentences.append("It is a property of the lot, and is judged only against other lots.")
    return sentences


def _warnings(definition: LineDefinition, learned: LearnedStructure) -> list[str]:
    structure, history, warnings = learned.structure, learned.history, []
    for index, (stage, delay) in enumerate(zip(definition.stages, learned.delays, strict=True)):
        if stage.delay and not learned.has_times:
            warnings.append(f'The delay of "{stage.name}" is not used: the arrivals have no times.')
        elif delay is None:
            warnings.append(
                f'No delay could be learned for "{stage.name}": none of its measurements clearly '
                f'follows one of "{definition.stages[index - 1].name}". Give the delay, or relearn.'
            )
    for at, field in enumerate(role_fields(definition)):
        if history.labels is None or not history.labels[:, at].any():
            warnings.append(f'No arrival had the field "{field}". Check its name, and relearn.')
    followed = {each.column for each in structure.regressions if each.setpoint is not None}
    for column, measurement in enumerate(definition.measurements):
        if measurement.setpoint_field and measurement.watch and column not in followed:
            warnings.append(
                f'"{measurement.name}" is judged without its set-point, as too few readings came '
                f'with "{measurement.setpoint_field}".'
            )
    return warnings


def _seconds(microseconds: int) -> str:
    return f"{microseconds / 1e6:,.6g} s"
