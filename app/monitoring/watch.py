"""One variant's charts, run as one: the level tracker first, and then each monitor.

A chart of levels sees the readings less what the baseline has followed and what is standing. What
it names changes that in turn, so rows are charted only up to the first that brings news.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from app.monitoring.baseline import Baseline, Monitor
from app.monitoring.definition import LineDefinition
from app.monitoring.state import NEVER, VariantState
from app.monitoring.structure.view import StructureView
from app.monitoring.subgroups import subgrouped
from app.monitoring.unrest import Unrest
from charts import Batch, Finding, State, Trace, Verdict
from charts.chart import Accepting, Floats
from charts.classical import ClassicalChart
from charts.levels import standing
from charts.levels.recursion import Conditions
from charts.levels.tracker import latest_readings
from charts.structure.faults import CHART as STRUCTURE

_OF_LEVELS = ("mean", "drift", "variance", "outlier")
_SAME_ONSET = 60  # positions by which two charts may differ on when one fault began


def start(baseline: Baseline, variant: VariantState) -> None:
    """Give the variant fresh charts of this baseline."""
    variant.charts = [monitor.chart.start() for monitor in baseline.monitors]
    variant.structure = {} if baseline.structure is None else baseline.structure.start()
    variant.structural = ()
    start_levels(baseline, variant)


def start_levels(baseline: Baseline, variant: VariantState) -> None:
    """All that `start` does, but to the monitors' own states."""
    variant.levels, variant.found = baseline.tracker.start(), [() for _ in baseline.monitors]
    variant.standing, variant.review, variant.rests_until, variant.rows = [], 0, 0, 0
    variant.unrest = Unrest.of(baseline.tracker.model)


class Watch:
    """A view of a variant's state, which its methods change."""

    def __init__(
        self, definition: LineDefinition, baseline: Baseline, name: str, variant: VariantState
    ) -> None:
        self.definition, self.name, self.variant = definition, name, variant
        self.monitors, self.tracker = baseline.monitors, baseline.tracker
        self.follows = definition.baseline.follow and self.tracker.model.follows
        built = baseline.structure
        self.structure = None if built is None else StructureView(definition, built, variant)

    @property
    def clock(self) -> int:
        """The variant's products so far."""
        return int(self.variant.levels["clock"][0])

    def advance(self, batch: Batch, trace: Trace | None) -> tuple[int, bool]:
        """Chart rows until one brings news. Returns how many, and whether the last did."""
        if self.structure is None:
            return self._advance(batch, batch, trace)
        taken, news, named = self.structure.advance(batch, trace, self._advance)
        for finding in named:
            self._give_way(finding, self.structure.passed_on_by(finding.column))
        return taken, news

    def _give_way(self, fault: Finding, column: int) -> None:
        """What other charts have seen of a stream's, lot's or tool's fault is now explained."""
        own = (f for found in (*self.variant.found, self.variant.standing) for f in found)
        since = fault.onset - _SAME_ONSET
        if fault.kind != "outlier" and all(f.onset >= since for f in own if f.column == column):
            self.rebase([column], np.zeros(len(self.definition.measurements)))

    def _advance(self, batch: Batch, passed: Batch, trace: Trace | None) -> tuple[int, bool]:
        """`passed` is what charts of levels are to see of the batch."""
        variant = self.variant
        saved = _copies([variant.levels, *variant.charts]) if len(batch) > 1 else None
        taken, news, verdicts = self._chart(batch, passed, trace)
        first = min(
            (self._first_news(index, each) for index, each in enumerate(verdicts)), default=taken
        )
        if first < taken - 1 and saved is not None:
            variant.levels, *variant.charts = saved
            taken, news, verdicts = self._chart(batch[: first + 1], passed[: first + 1], trace)
        for index, own in enumerate(verdicts):
            if own:  # of two verdicts on one row, the first may tell of a fault that has ended
                last = [each for each in own if each.row == own[-1].row]
                found = [f for each in last for f in _found(self.monitors[index], each, batch)]
                known = {subject(each) for each in variant.found[index]}
                found = [each for each in found if each.ended is None or subject(each) in known]
                variant.found[index] = tuple({subject(each): each for each in found}.values())
        variant.rows += taken
        return taken, news or first < taken

    def rebase(self, columns: Collection[int], moved: Floats, repaired: bool = False) -> None:
        """Have the charts of levels forget `columns`, and allow for offsets that have `moved`.

        The readings go on from the latest ones unless they were `repaired`.
        """
        variant, watches = self.variant, self.variant.levels["watches"]
        steady = ~self.tracker.layout.serial & ~watches["restless"]
        taken_off = watches["followed"] + watches["offset"]
        next_readings = watches["level"] if repaired else latest_readings(variant.levels)
        levels = np.where(steady, self.tracker.model.centre, next_readings - taken_off)
        for index, monitor in enumerate(self.monitors):
            if chart := monitor.rebasing:
                own = list(monitor.columns)
                forgotten = [place for place, column in enumerate(own) if column in columns]
                chart.rebase(variant.charts[index], forgotten, moved[own], levels[own])
                variant.found[index] = tuple(
                    f for f in variant.found[index] if f.column not in columns
                )

    def accept(self, findings: Collection[Finding], named: Collection[int]) -> None:
        """Make the present state normal for these findings. Those of `named` columns go on."""
        variant = self.variant
        if self.structure is not None:
            self.structure.end(findings, accepted=True)
        for finding in sorted(findings, key=lambda each: each.column):
            for index, monitor in enumerate(self.monitors):
                own = [each for each in variant.found[index] if subject(each) == subject(finding)]
                if own and isinstance(monitor.chart, Accepting):
                    monitor.chart.accept(variant.charts[index], _local(monitor, own))
                    variant.found[index] = tuple(f for f in variant.found[index] if f not in own)
            if self.is_level(finding):
                variant.standing = [f for f in variant.standing if f.column != finding.column]
                moved = standing.accept(self.tracker, variant.levels, finding, named)
                self.rebase([finding.column], moved)

    def release(self, columns: Collection[int]) -> None:
        """Restart the charts for these columns, as after a repair."""
        variant = self.variant
        if self.structure is not None:
            self.structure.end(
                (f for f in variant.structural if f.column in columns), accepted=False
            )
        variant.standing = [each for each in variant.standing if each.column not in columns]
        for column in columns:
            self.rebase([column], standing.release(self.tracker, variant.levels, column), True)
        for index, monitor in enumerate(self.monitors):
            own = [each for each in variant.found[index] if each.column in columns]
            if own and isinstance(monitor.chart, Accepting):
                monitor.chart.dismiss(variant.charts[index], _local(monitor, own))
                variant.found[index] = tuple(f for f in variant.found[index] if f not in own)
            elif own:
                variant.charts[index], variant.found[index] = monitor.chart.start(), ()

    def is_level(self, finding: Finding) -> bool:
        """Whether the tracker can take the finding off, or follow it."""
        watched = self.tracker.model.spread[finding.column] > 0
        return bool(watched and finding.chart != STRUCTURE and finding.kind in _OF_LEVELS)

    def _chart(
        self, batch: Batch, passed: Batch, trace: Trace | None
    ) -> tuple[int, bool, list[list[Verdict]]]:
        variant = self.variant
        if trace is not None:
            for part in (trace.level, trace.expected, trace.margin):
                part[:] = np.nan
        taken, news, seen = self.tracker.update(variant.levels, passed, self._conditions(), trace)
        if trace is not None and passed is not batch:
            trace.expected[: len(batch)] += batch.values - passed.values
        batch = batch if taken == len(batch) else batch[:taken]
        verdicts = []
        for monitor, state in zip(self.monitors, variant.charts, strict=True):
            rests = variant.rests_until and monitor.whole_line
            rows = seen if monitor.rebasing else batch
            if isinstance(monitor.chart, ClassicalChart):
                rows = subgrouped(self.definition, batch, monitor.columns[0])
            own = None if trace is None else Trace.blank((taken, len(monitor.columns)))
            verdicts.append([] if rests else monitor.update(state, rows, own))
            if trace is not None and own is not None:
                self._draw(trace, monitor, own, batch.values - rows.values)
        return taken, news, verdicts

    def _conditions(self) -> Conditions:
        variant = self.variant
        quiet = not any(f for f, m in zip(variant.found, self.monitors, strict=True) if m.rebasing)
        return Conditions(
            self.follows, quiet, variant.unrest.busy, *self.definition.bounds(self.name)
        )

    def _first_news(self, index: int, verdicts: list[Verdict]) -> int:
        """The row of the first verdict that does more than give newer estimates."""
        columns = self.monitors[index].columns
        known = {(each.column, each.kind, each.label) for each in self.variant.found[index]}
        for verdict in verdicts:
            named = {
                (columns[each.column], each.kind, each.label)
                for each in verdict.findings
                if each.ended is None
            }
            if not verdict.active or named != known:
                return verdict.row
        return NEVER

    def _draw(self, trace: Trace, monitor: Monitor, own: Trace, taken_off: Floats) -> None:
        """Put a monitor's trace in the readings' own terms, and into the line's."""
        columns = list(monitor.columns)
        if monitor.rebasing:
            own.expected[:] += taken_off[:, columns]
            own.margin[:] *= self.variant.levels["watches"]["scale"][columns]
            muted = [self.is_muted(monitor, column) for column in columns]
            own.level[:, muted] = own.expected[:, muted] = own.margin[:, muted] = np.nan
        draw(trace[: len(own.level)], own, columns)

    def is_muted(self, monitor: Monitor, column: int) -> bool:
        """Whether the monitor signals too often on this column to be heeded."""
        unrest = self.variant.unrest
        return self.follows and (column in unrest.columns or (unrest.line and monitor.whole_line))


def subject(finding: Finding) -> tuple[object, ...]:
    """Equal for findings that speak of the same fault."""
    kind = "mean" if finding.kind == "drift" else finding.kind
    return finding.column, finding.label, kind, finding.chart == STRUCTURE


def draw(trace: Trace, own: Trace, columns: Sequence[int]) -> None:
    """Add one chart's trace of these columns: the higher level, and the narrower margin."""
    trace.level[:, columns] = np.fmax(trace.level[:, columns], own.level)
    trace.margin[:, columns] = np.fmin(trace.margin[:, columns], own.margin)
    trace.expected[:, columns] = np.where(
        np.isnan(own.expected), trace.expected[:, columns], own.expected
    )


def _copies(states: list[State]) -> list[State]:
    """By their bytes, since NumPy copies records field by field."""
    return [
        {name: np.ndarray(a.shape, a.dtype, bytearray(a.tobytes())) for name, a in state.items()}
        for state in states
    ]


def _found(monitor: Monitor, verdict: Verdict, batch: Batch) -> tuple[Finding, ...]:
    """In the line's columns."""
    end = None if verdict.active else int(batch.positions[verdict.row])
    return tuple(
        replace(
            finding,
            column=monitor.columns[finding.column],
            alternatives=tuple(monitor.columns[other] for other in finding.alternatives),
            ended=finding.ended or end,
        )
        for finding in verdict.findings
    )


def _local(monitor: Monitor, findings: list[Finding]) -> list[Finding]:
    """In the monitor's own columns."""
    place = monitor.columns.index
    return [replace(each, column=place(each.column), alternatives=()) for each in findings]
