"""A variant's structure as it runs in front of the other charts, and the names of what it finds."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np

from app.monitoring.alarms.impact import Healthy
from app.monitoring.definition import LineDefinition
from app.monitoring.state import VariantState
from app.monitoring.structure.roles import role_of, text_of
from charts import Batch, Finding, Trace, Verdict
from charts.structure.chart import Structure
from charts.structure.faults import CHART

Advance = Callable[[Batch, Batch, Trace | None], tuple[int, bool]]
"""Charts a batch, given also what the structure passes on of it; as `Watch.advance`."""


class StructureView:
    """A view of a variant's state, which its methods change."""

    def __init__(
        self, definition: LineDefinition, structure: Structure, variant: VariantState
    ) -> None:
        self.definition, self.structure, self.variant = definition, structure, variant
        self.passed: list[Batch] = []
        """All that it has passed on."""

    def advance(
        self, batch: Batch, trace: Trace | None, others: Advance
    ) -> tuple[int, bool, list[Finding]]:
        """As `Watch.advance`, and what it has newly named on the last of those rows."""
        variant, known = self.variant, {_gist(each) for each in self.variant.structural}
        saved = {name: array.copy() for name, array in variant.structure.items() if len(batch) > 1}
        levels = None if trace is None else np.full(batch.values.shape, np.nan)
        passed, verdicts = self._update(batch, levels)
        first = next((v.row for v in verdicts if set(map(_gist, v.findings)) != known), len(batch))
        end = min(first + 1, len(batch))
        taken, news = others(batch[:end], passed[:end], None if trace is None else trace[:end])
        if taken < len(batch):
            variant.structure = saved
            verdicts = self._update(batch[:taken], None)[1]
        self.passed.append(passed[:taken])
        if trace is not None and levels is not None:
            trace.level[:taken] = np.fmax(trace.level[:taken], levels[:taken])
        variant.structural = verdicts[-1].findings if verdicts else variant.structural
        named = [f for f in variant.structural if f.ended is None and _gist(f) not in known]
        return taken, news or first < taken, named

    def end(self, findings: Iterable[Finding], accepted: bool) -> None:
        """Those of the findings that are its own are now normal if `accepted`, or else repaired."""
        if own := [each for each in findings if each.chart == CHART]:
            self.structure.end(self.variant.structure, own, accepted)
            self.variant.structural = self.structure.findings(self.variant.structure)

    def suspected(self) -> set[int]:
        return self.structure.suspected(self.variant.structure)

    def passed_on_by(self, column: int) -> int:
        """The column in which the other charts would see a fault of this one."""
        groups = self.structure.side_by_side.items()
        return next((first for first, columns in groups if column in columns), column)

    def with_neighbours(self, findings: Iterable[Finding]) -> list[Finding]:
        """What other charts find in the common part of parallel measurements, they find in each."""
        return [
            replace(finding, column=column)
            for finding in findings
            for column in (
                [finding.column] if finding.chart == CHART else self.neighbours([finding.column])
            )
        ]

    def neighbours(self, columns: Collection[int]) -> list[int]:
        return [each for c in columns for each in self.structure.side_by_side.get(c, (c,))]

    def names(self, finding: Finding) -> tuple[tuple[str, str] | None, str | None]:
        """For `NamedFinding`: its `label` and its `tool`."""
        if finding.label is None:
            return None, None
        (label, key), names = finding.label, self.variant.names
        tool = text_of(names, self.structure.tool_of(self.variant.structure, finding))
        return (role_of(self.definition, finding.column, label), text_of(names, key) or "?"), tool

    def healthy(self, passed: Healthy) -> Healthy:
        """From the line that other charts see, to the one with its streams, lots and tools."""
        level, sd = passed.level.copy(), passed.sd.copy()
        for each in self.structure.healthy_beside(self.variant.structure, self.variant.structural):
            level[each.column], sd[each.column] = each.mean, each.sd
        return passed._replace(level=level, sd=sd, effects=self.structure.effects(passed.effects))

    def forget_names(self) -> None:
        """Keep only those that a finding could still need."""
        in_use = self.structure.keys_in_use(self.variant.structure)
        in_use |= {each.finding.label[1] for each in self.variant.carried if each.finding.label}
        self.variant.names = {
            text: key for text, key in self.variant.names.items() if key in in_use
        }

    def _update(self, batch: Batch, levels: np.ndarray | None) -> tuple[Batch, list[Verdict]]:
        assert batch.times is not None
        return self.structure.update(self.variant.structure, batch, batch.times, levels)


def _gist(finding: Finding) -> tuple[object, ...]:
    return finding.column, finding.label, finding.kind, finding.onset, finding.ended
