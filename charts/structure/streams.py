"""Machines, cavities or spindles that share a stage, each with its own healthy offset."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from charts.chart import Batch, Finding, Floats, Ints, State
from charts.structure import faults
from charts.structure.faults import Scanned
from charts.structure.roles import NO_LABEL
from charts.structure.stream_scan import (
    PEERS,
    StreamRules,
    StreamState,
    scan_labelled,
    scan_side_by_side,
)
from charts.structure.track import (
    DIFFUSE,
    IN_USE,
    LEVEL,
    NONE,
    OUTLIER,
    WANDER,
    accept_step,
    drop_step,
)

MAX_STREAMS = 64


@dataclass(frozen=True)
class Streams:
    """Offsets and their variances are in units of `sd`, by stream of the baseline."""

    columns: tuple[int, ...]
    """One, or all that stand side by side."""
    label: int
    centre: float
    sd: float
    keys: Ints
    offsets: Floats
    offset_variances: Floats
    noises: Floats
    rules: StreamRules

    def start(self) -> State:
        state = self._tracks(0, self.keys) | faults.blank_news()
        state["tracks"]["mean"][:, IN_USE, LEVEL] = state["peers"]["origin"] = self.offsets
        state["tracks"]["covariance"][:, IN_USE, LEVEL, LEVEL] = self.offset_variances
        state["tracks"]["noise"] = state["peers"]["noise"] = self.noises
        return state

    def scan(self, state: State, readings: Floats, widths: Floats, batch: Batch) -> Scanned:
        """`readings` has a column for each of `columns`, and a reading in every row."""
        scaled, positions = (readings - self.centre) / self.sd, batch.positions
        out = np.full((*scaled.shape, 3), np.nan)
        if self.label != NO_LABEL:
            keys = label_keys(batch, self.label)
            known = state["tracks"]["key"]
            streams, new = number_streams(known, keys)
            faults.note_crowding(state, keys, streams, positions)
            if len(new):
                faults.extend(state, self._tracks(len(known), new))
        own = StreamState(*(state[name] for name in StreamState._fields))

        def run(row: int, over: np.ndarray, gain: Floats) -> int:
            if self.label == NO_LABEL:
                return scan_side_by_side(self.rules, own, scaled, positions, row, out, over, gain)
            given = (scaled.ravel(), widths, streams, positions)
            return scan_labelled(self.rules, own, *given, row, out.reshape(-1, 3), over, gain)

        changes = faults.scan_all(state, len(scaled), run, self.describe)
        return Scanned(self.centre + self.sd * out[:, 0, 0], out[:, :, 1], changes, out[:, :, 2])

    def describe(self, fault: np.void) -> Finding:
        column = self.columns[fault["track"] if self.label == NO_LABEL else 0]
        kind = "outlier" if fault["kind"] == OUTLIER else "mean"
        return faults.sized(column, kind, fault, self.sd, self.label)

    def end(self, state: State, findings: Collection[Finding], accepted: bool) -> None:
        """Take these streams' present levels for normal if `accepted`, and else for repaired."""
        for track, kind in faults.located(state, self.describe, findings):
            state["faults"]["status"][track, kind] = NONE
            if accepted:
                state["peers"]["origin"][track] += accept_step(state["tracks"], track)
            else:
                drop_step(state["tracks"], track)

    def healthy(self, state: State, track: int) -> tuple[float, float]:
        """A stream's level without its step, and the sd of its readings."""
        mean = state["tracks"]["mean"][track, IN_USE]
        level = mean[LEVEL] + mean[WANDER] + state["peers"]["common"][track]
        return self.centre + self.sd * float(level), self.sd

    def keys_in_use(self, state: State) -> list[int]:
        return list(state["tracks"]["key"].tolist())

    def _tracks(self, first: int, keys: Ints) -> State:
        state = faults.blank_tracks(first, len(keys)) | {"peers": np.zeros(len(keys), PEERS)}
        state["tracks"]["key"], state["tracks"]["gap"] = keys, len(self.keys) * (self.label >= 0)
        state["tracks"]["covariance"][:, IN_USE, LEVEL, LEVEL] = DIFFUSE
        state["tracks"]["noise"] = state["peers"]["noise"] = self.noises.max(initial=1.0)
        state["peers"]["origin"] = np.nan
        return state


def label_keys(batch: Batch, label: int) -> Ints:
    if batch.labels is None or label == NO_LABEL:
        return np.zeros(len(batch), dtype=np.int64)
    return batch.labels[:, label]


def number_streams(known: Ints, keys: Ints) -> tuple[Ints, Ints]:
    """Each key's index, and the keys to add to `known`. -1 is no stream, or one too many."""
    index = {key: number for number, key in enumerate(known.tolist())}
    given = keys.tolist()
    new = [key for key in dict.fromkeys(given) if key and key not in index]
    new = new[: MAX_STREAMS - len(index)]
    index |= {key: len(known) + number for number, key in enumerate(new)}
    numbers = np.array([index.get(key, -1) for key in given], dtype=np.int64)
    return numbers, np.array(new, dtype=np.int64)
