"""Learns a line's structure from healthy history."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from charts.chart import Batch, Floats, Ints
from charts.structure.chart import LARGEST, Healthy, Structure, Tracked
from charts.structure.delay import NO_TIME
from charts.structure.regression_fit import MIN_READINGS, is_remote, learn_delays, learn_regressions
from charts.structure.roles import NO_LABEL, Roles, StageRoles
from charts.structure.streams import label_keys
from charts.structure.track_fit import learn_runs, learn_streams


@dataclass(frozen=True)
class LearnedStructure:
    structure: Structure
    history: Batch
    """As the other charts are to learn from it."""
    delays: list[int | None]
    """By stage, in microseconds; None where one could not be learned."""
    has_times: bool


def learn_structure(
    history: Batch, times: Ints, roles: Roles, arl0: float
) -> LearnedStructure | None:
    """None for a plain chain of single machines whose gauges keep up with it.

    `arl0` is the mean number of products between the structure's own false findings.
    """
    measured = [stage for stage in roles.stages if stage.columns]
    if roles.is_plain and not any(is_remote(history, *pair) for pair in pairwise(measured)):
        return None
    earlier = None if history.earlier is None else history.earlier.clip(-LARGEST, LARGEST)
    history = replace(history, values=history.values.clip(-LARGEST, LARGEST), earlier=earlier)
    delays = learn_delays(history, times, roles)
    regressions, conveyors = learn_regressions(history, times, roles, delays)
    if roles.is_plain and not regressions:
        return None
    width, unwatched = history.values.shape[1], tuple(sorted(roles.unwatched))
    structure = Structure(width, regressions, conveyors, (), unwatched)
    left = _passed(structure, history, times).values
    wanted = [(stage, group) for stage in measured for group in _groups(stage, roles)]
    tracked = [_track(stage, group, left, history, arl0 * len(wanted)) for stage, group in wanted]
    structure = replace(structure, tracked=tuple(each for each in tracked if each is not None))
    structure = replace(structure, healthy=_healthy(structure, history, times, left))
    has_times = bool((times != NO_TIME).any())
    return LearnedStructure(structure, _passed(structure, history, times), delays, has_times)


def _passed(structure: Structure, history: Batch, times: Ints) -> Batch:
    state = structure.start()
    for name, held in state.items():
        if name.endswith(".setpoint"):  # the baseline's last set-point did not hold at its start
            held[:] = np.nan
    return structure.update(state, history, times)[0]


def _healthy(
    structure: Structure, history: Batch, times: Ints, left: Floats
) -> tuple[Healthy, ...]:
    """Of the columns whose readings are changed, with only their set-points taken off."""
    aimed = tuple(replace(each, terms=()) for each in structure.regressions)
    values = _passed(Structure(structure.width, aimed), history, times).values
    columns = {each.column for each in aimed} | {c for t in structure.tracked for c in t.columns}
    found = []
    for column in sorted(columns):
        read = ~np.isnan(values[:, column] + left[:, column])
        if read.any():
            own, inherited = values[read, column], values[read, column] - left[read, column]
            found.append(
                Healthy(column, float(own.mean()), float(own.std()), float(inherited.std()))
            )
    return tuple(found)


def _groups(stage: StageRoles, roles: Roles) -> list[tuple[int, ...]]:
    watched = tuple(c for c in stage.columns if stage.is_tracked and c not in roles.unwatched)
    return [watched] if stage.parallel else [(column,) for column in watched]


def _track(
    stage: StageRoles, columns: tuple[int, ...], left: Floats, history: Batch, arl0: float
) -> Tracked | None:
    columns = tuple(c for c in columns if np.count_nonzero(~np.isnan(left[:, c])) >= MIN_READINGS)
    if not columns:
        return None
    rows = np.flatnonzero(~np.isnan(left[:, columns]).all(axis=1))
    readings, own = left[rows].take(columns, axis=1), history[rows]
    own_tools = _has_own_tools(own, stage)
    has_streams = len(columns) > 1 or (stage.stream != NO_LABEL and not own_tools)
    has_runs = max(stage.lot, stage.tool) != NO_LABEL
    arl0 *= max(has_streams + 2 * has_runs, 1)
    streams = runs = None
    series = readings[:, 0]
    if has_streams:
        if learned := learn_streams(columns, stage.stream, readings, own, arl0):
            streams, series = learned
        elif len(columns) > 1:
            return None
    if has_runs:
        read = ~np.isnan(series)
        stream, unseen = stage.stream if own_tools else NO_LABEL, (own.positions - rows)[read]
        runs = learn_runs(columns[0], stage, stream, series[read], own[read], unseen, arl0)
    return Tracked(columns, streams, runs) if streams or runs else None


def _has_own_tools(history: Batch, stage: StageRoles) -> bool:
    """Whether each stream has its own tool, as machines do, or they share one, as cavities do."""
    streams, tools = label_keys(history, stage.stream), label_keys(history, stage.tool)
    turns = streams[1:] != streams[:-1]
    return bool(turns.any() and tools.any() and (tools[1:] != tools[:-1])[turns].mean() > 0.1)
