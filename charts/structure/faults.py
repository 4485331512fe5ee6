"""From the tracks' records of faults to findings."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from charts.chart import Finding, Floats, Ints, State
from charts.structure.track import BACK, DORMANT, FAULT, NAMED, NEWS, STATES, TRACK, UP, Records

CHART = "structure"


class Change(NamedTuple):
    """All that one set of tracks finds after a row, with what ended on it."""

    row: int
    findings: tuple[Finding, ...]


class Scanned(NamedTuple):
    passed: Floats
    """By row, what is left for the charts that follow, in the measurement's units."""
    levels: Floats
    """By row, and by column if they stand side by side: the statistic over its limit."""
    changes: list[Change]
    errors: Floats
    """For fitting: of the tracks' forecasts."""


def blank_tracks(first: int, count: int) -> State:
    faults = np.zeros((count, STATES), FAULT)
    faults["track"], faults["kind"] = first + np.arange(count)[:, None], np.arange(STATES)
    return {"tracks": np.zeros(count, TRACK), "faults": faults}


def blank_news() -> State:
    return {"news": np.zeros(1, NEWS), "crowded": np.zeros(1, dtype=np.int64)}


def note_crowding(state: State, keys: Ints, streams: Ints, positions: Ints) -> None:
    """Keep the position of the first reading whose stream was one too many."""
    beyond = positions[(streams < 0) & (keys != 0)]
    if len(beyond) and not state["crowded"][0]:
        state["crowded"][0] = beyond[0]


def extend(state: State, more: State) -> None:
    state.update({name: np.concatenate([state[name], added]) for name, added in more.items()})


def scratch(state: State) -> tuple[Records, Floats]:
    """Room for the faults that end on one row, and for a filter's gain."""
    return np.zeros(state["faults"].size + STATES, FAULT), np.empty(STATES)


def sized(column: int, kind: str, fault: np.void, sd: float, label: int) -> Finding:
    shift, margin = sd * float(fault["shift"]), 1.96 * sd * float(fault["error"])
    return Finding(
        column,
        CHART,
        kind,
        int(fault["onset"]),
        shift,
        (shift - margin, shift + margin) if margin else None,
        label=(label, int(fault["key"])) if label >= 0 and fault["key"] else None,
    )


def named(state: State, describe: Callable[[np.void], Finding]) -> tuple[Finding, ...]:
    faults = state["faults"]
    return tuple(describe(fault) for fault in faults[faults["status"] == NAMED])


def located(
    state: State, describe: Callable[[np.void], Finding], findings: Collection[Finding]
) -> list[tuple[int, int]]:
    """The track and kind of each named fault that these findings speak of."""
    wanted = {(each.column, each.label, each.kind) for each in findings}
    faults = state["faults"][state["faults"]["status"] == NAMED]
    return [
        (int(fault["track"]), int(fault["kind"]))
        for fault, own in zip(faults, map(describe, faults), strict=True)
        if (own.column, own.label, own.kind) in wanted
    ]


def suspects_a_step(state: State, limit: float) -> bool:
    """Whether a running track is half way to naming one, as after a single wild reading."""
    tracks = state["tracks"]
    return bool((tracks["evidence"][tracks["idle"] == 0, UP:BACK] > limit / 2).any())


def scan_all(
    state: State,
    count: int,
    scan: Callable[[int, Records, Floats], int],
    describe: Callable[[np.void], Finding],
) -> list[Change]:
    """Call `scan` from each row on which it stopped, until it has done `count`."""
    changes, row, news = [], 0, state["news"][0]
    over, gain = scratch(state)
    while row < count:
        row = scan(row, over, gain)
        if news["changed"]:
            ended = tuple(
                replace(
                    describe(each), ended=int(each["ended"]), idle=bool(each["status"] == DORMANT)
                )
                for each in over[: news["over"]]
            )
            changes.append(Change(row - 1, ended + named(state, describe)))
            news["changed"] = news["over"] = 0
    return changes
