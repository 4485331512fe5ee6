"""The paper's way of naming stages: those whose own statistic the step-up procedure rejects."""

from collections.abc import Iterator, Sequence

import numpy as np

from charts.chart import Finding, Floats, Ints, State, Verdict
from charts.compiled import kernel
from charts.multistage.detection.recursions import FAMILIES, NEVER, Detector
from charts.multistage.diagnosis.history import History, remember
from charts.multistage.innovations.batch import Innovations
from charts.multistage.model.signatures import SignatureRows

_QUIET = 3
"""Products without a signal before the alarm clears."""
_REJECTED = np.dtype([("column", "i8"), ("chart", "U20"), ("onset", "i8"), ("size", "f8")])
_remember = kernel(remember)


class PublishedDiagnosis:
    """The paper gives no onset or size, so these are read off each stage's own innovations."""

    def __init__(self, detector: Detector) -> None:
        self.detector = detector

    def start(self) -> State:
        """`schedule` has the clock of the next revision and of the last signal."""
        return {"named": np.zeros(0, _REJECTED), "schedule": np.array([NEVER, 0])}

    def verdicts(
        self, state: State, found: Innovations, rows: SignatureRows, positions: Ints, levels: Floats
    ) -> Iterator[Verdict]:
        first = 0
        while first < len(positions):
            until = int(state["schedule"][0])
            row, signals = self.detector.run(
                state, found.score, found.normal_score, rows, first, until, levels
            )
            _remember(History.of(state), found, positions, first, min(row + 1, len(positions)))
            if row < len(positions):
                before = self._subjects(state)
                if final := self._revise(state, signals):
                    yield Verdict(row, False, final)
                elif self._subjects(state) != before:
                    yield Verdict(row, True, self.findings(state))
            first = row + 1

    def findings(self, state: State) -> tuple[Finding, ...]:
        return tuple(
            Finding(column, chart, "outlier" if "shewhart" in chart else "mean", onset, size)
            for column, chart, onset, size in state["named"].tolist()
        )

    def forget(self, state: State, columns: Sequence[int]) -> None:
        self.detector.reset(state, np.array(columns, np.int64))
        state.update(self.start())

    def levels(self, state: State) -> Floats:
        return self.detector.levels(state)

    def _subjects(self, state: State) -> set[tuple[int, str]]:
        return {(finding.column, finding.kind) for finding in self.findings(state)}

    def _revise(self, state: State, signals: int) -> tuple[Finding, ...] | None:
        """Returns the final findings if the alarm has cleared."""
        clock = int(state["clock"][0])
        charts: dict[int, str] = {}
        for family in FAMILIES:
            if signals and family in self.detector.rules:
                charts |= dict.fromkeys(rejected_by(self.detector, state, family), family)
        if charts:
            state["named"] = np.array(self._describe(state, charts), _REJECTED)
        if charts or (signals and len(state["named"])):
            state["schedule"][:] = clock + _QUIET, clock
        if len(state["named"]) and clock < state["schedule"][0]:
            return None
        findings = self.findings(state)
        self.detector.reset(state)
        state.update(self.start())
        return findings

    def _describe(
        self, state: State, families: dict[int, str]
    ) -> list[tuple[int, str, int, float]]:
        history, latest = History.of(state), state["latest"]
        tables = self.detector.signatures.tables
        known = {row[0]: row[2] for row in state["named"].tolist()}
        described: list[tuple[int, str, int, float]] = []
        for column, family in sorted(families.items()):
            onset, size = int(latest["position"][column]), float(latest["residual"][column])
            if family != "shewhart":
                recent = history.recent(column)
                sums = np.cumsum(recent["score"], dtype=np.float64)
                age = int(np.argmax(sums**2 / np.arange(1, len(sums) + 1)))
                onset = min(int(recent["position"][age]), known.get(column, NEVER))
                size = float(sums[age] / (age + 1) * tables.sd[column] / tables.trust[column])
            described.append((column, self.detector.rules[family].chart, onset, size))
        return described


def rejected_by(detector: Detector, state: State, family: str) -> list[int]:
    """The measurements that one chart's published procedure rejects."""
    watched = detector.signatures.tables.sd.nonzero()[0]
    statistics = detector.statistics(state, family)[watched, : 2 if family == "cusum" else 1]
    rejected = detector.rules[family].rejects(statistics.ravel()).reshape(statistics.shape)
    columns: list[int] = watched[rejected.any(axis=1)].tolist()
    return columns
