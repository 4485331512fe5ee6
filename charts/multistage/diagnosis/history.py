"""Each measurement's recent scores, kept for diagnosis."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from charts.chart import Floats, Ints, State
from charts.compiled import allocating, inner
from charts.multistage.innovations.batch import Innovations
from charts.multistage.model.signatures import SignatureRows, signature_rows
from charts.multistage.model.tables import Tables

DEPTH = 128
"""Readings kept of each measurement: a power of two."""

_ENTRY = np.dtype(
    [("position", "i8"), ("born", "i8"), ("score", "f4"), ("extra", "f4"), ("missing", "u4")]
)
_LATEST = np.dtype([("count", "i8"), ("position", "i8"), ("residual", "f8"), ("held", "?")])


class History(NamedTuple):
    """A view of the chart's state, with a row per measurement."""

    entries: NDArray[np.void]
    """A ring. Slots that were never written hold zeros."""
    latest: NDArray[np.void]

    @classmethod
    def of(cls, state: State) -> "History":
        return cls(state["history"], state["latest"])

    def recent(self, column: int, since: int = 0) -> NDArray[np.void]:
        """The measurement's entries after its first `since`, newest first."""
        count = int(self.latest["count"][column])
        slots = np.arange(count - 1, max(since, count - DEPTH) - 1, -1) % DEPTH
        entries: NDArray[np.void] = self.entries[column, slots]
        return entries


class Window(NamedTuple):
    """The history by measurement and age, newest first.

    A fault that began with some reading touches a downstream reading if that is no older in
    position, nor in the birth of its product. So it touches the newest readings up to some age.
    """

    depth: Ints
    score: Floats
    position: Ints
    born: Ints
    row: Ints
    """By age and measurement, each reading's row of `shifts`; empty if that is its column."""
    shifts: Floats
    span: Ints
    """By measurement, how many of its sources matter to any of its readings."""
    aligned: bool
    """Every product was read whole, so that an age is the same product for all measurements."""


def start_history(count: int) -> State:
    return {"history": np.zeros((count, DEPTH), _ENTRY), "latest": np.zeros(count, _LATEST)}


@inner
def entry_at(history: History, j: int, age: int) -> np.void:
    """Measurement `j`'s entry from `age` readings before its newest."""
    entry: np.void = history.entries[j, (history.latest[j]["count"] - 1 - age) & (DEPTH - 1)]
    return entry


@allocating
def window_of(history: History, tables: Tables, gains: Floats, regular: SignatureRows) -> Window:
    """Unroll `history`. The `regular` signatures serve unless there are gaps; `gains` scales
    others.
    """
    entries, latest = history
    count = len(entries)
    depth, score = np.empty(count, np.int64), np.empty((count, DEPTH))
    position, born = np.empty((count, DEPTH), np.int64), np.empty((count, DEPTH), np.int64)
    gaps = apart = 0
    for j in range(count):
        readings = latest[j]["count"]
        depth[j] = min(readings, DEPTH)
        for age in range(DEPTH):
            entry = entries[j, (readings - 1 - age) & (DEPTH - 1)]
            score[j, age], gaps = entry["score"], gaps | entry["missing"]
            position[j, age], born[j, age] = entry["position"], entry["born"]
            apart |= (entry["position"] ^ position[0, age]) | (entry["born"] ^ born[0, age])
    if not gaps:
        return Window(
            depth,
            score,
            position,
            born,
            regular.of_reading,
            regular.shifts,
            regular.spans,
            not apart,
        )

    missing, span = np.empty((DEPTH, count), np.uint32), np.zeros(count, np.int64)
    for j in range(count):
        for age in range(DEPTH):
            missing[age, j] = entries[j, (latest[j]["count"] - 1 - age) & (DEPTH - 1)]["missing"]
    rows = signature_rows(tables, gains, missing)
    row, shifts, spans = rows.of_reading, rows.shifts, rows.spans
    for age in range(DEPTH):
        for j in range(count):
            span[j] = max(span[j], spans[row[age, j]])
    return Window(depth, score, position, born, row, shifts, span, False)


@inner
def remember(history: History, found: Innovations, positions: Ints, first: int, end: int) -> None:
    """Add the rows of `found` from `first` up to `end`, which stand at `positions`."""
    entries, latest = history
    score, detail, born = found.score, found.detail, found.born
    start, passed_birth, absent = max(first, end - DEPTH), 0, 0
    for row in range(first, end if start > first else first):
        for j in range(score.shape[1]):
            absent += np.isnan(score[np.uint64(row), j])
    start = first if absent else start  # rows before it would be overwritten at once
    for row in range(first, start):
        passed_birth = max(passed_birth, born[row])
    for j in range(score.shape[1]):
        newest = latest[j]
        # Products can overtake each other; births are kept rising so that ages stay in order.
        birth = max(entry_at(history, j, 0)["born"], passed_birth)
        count = newest["count"] + start - first
        for row in range(start, end):
            if not np.isnan(score[row, j]):
                birth = max(birth, born[row])
                entry, read = entries[j, count & (DEPTH - 1)], detail[row, j]
                entry["position"], entry["born"] = positions[row], birth
                entry["score"], entry["extra"] = score[row, j], read["extra"]
                entry["missing"] = read["missing"]
                count += 1
        newest["count"] = count
        for row in range(end - 1, first - 1, -1):
            read = detail[row, j]
            if read["sd"] != 0:
                newest["position"], newest["residual"] = positions[row], read["residual"]
                newest["held"] = read["held"] != 0
                break


@inner
def forget_scores(history: History, j: int) -> None:
    """Zero the scores of measurement `j`, so that no later episode explains them again."""
    for slot in range(DEPTH):
        history.entries[j, slot]["score"] = 0
