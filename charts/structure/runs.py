"""Lots that differ from each other, and tools that wear."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from charts.chart import Batch, Finding, Floats, Ints, State
from charts.structure import faults
from charts.structure.faults import Scanned
from charts.structure.roles import NO_LABEL
from charts.structure.run_scan import RUN, RunRules, RunState, scan_runs
from charts.structure.streams import label_keys, number_streams
from charts.structure.track import (
    ACCEPTED,
    IN_USE,
    LOT,
    NAMED,
    NONE,
    SLOPE,
    STEP,
    Records,
    accept_step,
)

_KINDS = {LOT: "lot", SLOPE: "wear"}


class Wear(NamedTuple):
    """A tool that is in use. Levels are in the measurement's units, and ages in its readings."""

    column: int
    position: int
    """Of its latest reading."""
    stream: int
    tool: int
    age: int
    level: float
    rate: float
    rate_error: float
    sd: float


@dataclass(frozen=True)
class Runs:
    column: int
    lot: int
    tool: int
    stream: int
    """These three are labels. The stream's is given where each stream has tools of its own."""
    streams: Ints
    """The keys of the baseline's streams."""
    centre: float
    sd: float
    once_per_lot: bool
    """The reading is a property of the lot, and is only repeated for its products."""
    usual: Records
    rules: RunRules

    def start(self) -> State:
        state = self._tracks(0, 1 + len(self.streams)) | faults.blank_news()
        return state | {"usual": self.usual.copy(), "streams": self.streams.copy()}

    def scan(
        self, state: State, readings: Floats, widths: Floats, batch: Batch, unseen: Ints
    ) -> Scanned:
        """`unseen` counts, for each row, the line's rows before it that went to other charts."""
        scaled, out = (readings - self.centre) / self.sd, np.full((len(readings), 4), np.nan)
        streams, new = number_streams(state["streams"], label_keys(batch, self.stream))
        if len(new):
            faults.extend(state, self._tracks(len(state["tracks"]), len(new)) | {"streams": new})
        is_known = (streams < len(self.streams)) & ((streams >= 0) | (self.stream == NO_LABEL))
        labels = label_keys(batch, self.lot), label_keys(batch, self.tool)
        keys = np.column_stack([batch.positions, unseen, *labels, streams + 1, is_known])
        own = self.view(state)

        def run(row: int, over: Records, gain: Floats) -> int:
            return scan_runs(self.rules, own, scaled, widths, keys, row, out, over, gain)

        changes = faults.scan_all(state, len(scaled), run, self.describe)
        passed = self.centre + self.sd * out[:, 0] * (np.nan if self.once_per_lot else 1)
        return Scanned(passed, out[:, 1:2], changes, out[:, 2:])

    def view(self, state: State) -> RunState:
        arrays = {"gathered": state["usual"]} | state
        return RunState(*(arrays[name] for name in RunState._fields))

    def describe(self, fault: np.void) -> Finding:
        label = self.lot if fault["kind"] == LOT or self.tool == NO_LABEL else self.tool
        kind = _KINDS.get(int(fault["kind"]), "mean")
        return faults.sized(self.column, kind, fault, self.sd, label)

    def accept(self, state: State, chosen: Collection[tuple[int, object]]) -> None:
        """Take these lots and tools for healthy ones, and learn from them."""
        for track, kind in np.argwhere(state["faults"]["status"] == NAMED).tolist():
            finding = self.describe(state["faults"][track, kind])
            if (finding.column, finding.label) in chosen:
                state["faults"]["status"][track, kind] = NONE if kind == STEP else ACCEPTED
                if kind == STEP:
                    accept_step(state["tracks"], track)

    def wear(self, state: State) -> list[Wear]:
        """Of each stream's latest tool."""
        found = []
        streams = [0, *state["streams"].tolist()]
        for stream, tracks in zip(streams, state["tracks"].reshape(len(streams), -1), strict=True):
            track = tracks[tracks["turn"].argmax()]
            if self.tool != NO_LABEL and track["readings"]:
                mean, age = track["mean"][IN_USE], int(track["age"])
                level = self.centre + self.sd * float(mean.sum() + (age - 1) * mean[SLOPE])
                error = self.sd * float(np.sqrt(track["covariance"][IN_USE, SLOPE, SLOPE]))
                rate, keys = self.sd * float(mean[SLOPE]), (stream, int(track["key"]))
                found.append(
                    Wear(self.column, int(track["last"]), *keys, age, level, rate, error, self.sd)
                )
        return found

    def _tracks(self, first: int, streams: int) -> State:
        count = streams * self.rules.slots
        return faults.blank_tracks(first, count) | {"runs": np.zeros(count, RUN)}
