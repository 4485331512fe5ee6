"""Lots that differ from each other, and tools that wear."""

from collections.abc import Collection
from dataclasses import dataclass, replace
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
    drop_step,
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
    wears: bool
    """Whether tools usually wear this measurement."""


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

    @property
    def wears(self) -> bool:
        return bool(abs(self.usual[SLOPE]["mean"]) * self.rules.life > 1)

    def start(self) -> State:
        state = self._tracks(0, np.r_[0, self.streams]) | faults.blank_news()
        return state | {"usual": self.usual.copy(), "streams": self.streams.copy()}

    def scan(
        self, state: State, readings: Floats, widths: Floats, batch: Batch, unseen: Ints
    ) -> Scanned:
        """`unseen` counts, for each row, the line's rows before it that went to other charts."""
        scaled, out = (readings - self.centre) / self.sd, np.full((len(readings), 4), np.nan)
        streams, new = number_streams(state["streams"], label_keys(batch, self.stream))
        faults.note_crowding(state, label_keys(batch, self.stream), streams, batch.positions)
        if len(new):
            faults.extend(state, self._tracks(len(state["tracks"]), new) | {"streams": new})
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
        """A stream's own tool is told by the stream, since others' tools may bear its name."""
        kind = _KINDS.get(int(fault["kind"]), "mean")
        label = self.lot if fault["kind"] == LOT or self.tool == NO_LABEL else self.tool
        finding = faults.sized(self.column, kind, fault, self.sd, label)
        if fault["stream"] and fault["kind"] != LOT:
            return replace(finding, label=(self.stream, int(fault["stream"])))
        return finding

    def tool_of(self, state: State, finding: Finding) -> int:
        """The key of the tool that a stream had at its finding's onset; else 0."""
        if finding.column == self.column and finding.label and finding.label[0] == self.stream:
            tracks = state["tracks"][state["faults"]["stream"][:, 0] == finding.label[1]]
            tracks = tracks[(tracks["first"] <= finding.onset) & (tracks["readings"] > 0)]
            return int(tracks["key"][tracks["first"].argmax()]) if len(tracks) else 0
        return 0

    def end(self, state: State, findings: Collection[Finding], accepted: bool) -> None:
        """Take these lots and tools for healthy if `accepted`, and else start afresh on them."""
        for track, kind in faults.located(state, self.describe, findings):
            state["faults"]["status"][track, kind] = ACCEPTED if accepted and kind != STEP else NONE
            if accepted and kind == STEP:
                accept_step(state["tracks"], track)
            elif kind == STEP:
                drop_step(state["tracks"], track)
            elif not accepted:
                first = track - track % self.rules.slots
                state["tracks"]["readings"][first : first + self.rules.slots] *= kind == LOT
                state["tracks"]["readings"][track] = 0
                state["faults"]["status"][track] = NONE

    @property
    def columns(self) -> tuple[int]:
        return (self.column,)

    def healthy(self, state: State, track: int) -> tuple[float, float]:
        """A run's present level without its faults, and the sd of its readings."""
        own, found = state["tracks"][track], state["faults"][track]
        mean = own["mean"][IN_USE]
        level = mean.sum() + (own["age"] - 1) * mean[SLOPE]
        level -= found["shift"][found["status"] == NAMED].sum()
        return self.centre + self.sd * float(level), self.sd

    def keys_in_use(self, state: State) -> list[int]:
        keys = (state["streams"], state["tracks"]["key"], state["runs"]["lot"])
        return list(np.concatenate(keys).tolist())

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
                sd, last = self.sd * float(np.sqrt(self.rules.noise)), int(track["last"])
                found.append(
                    Wear(self.column, last, *keys, age, level, rate, error, sd, self.wears)
                )
        return found

    def _tracks(self, first: int, streams: Ints) -> State:
        count = len(streams) * self.rules.slots
        state = faults.blank_tracks(first, count) | {"runs": np.zeros(count, RUN)}
        state["faults"]["stream"] = streams.repeat(self.rules.slots)[:, None]
        return state
