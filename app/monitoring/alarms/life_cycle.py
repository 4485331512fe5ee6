"""An alarm is one fault: fresh, then standing, then cleared. Its record is what happened.

Findings that begin together share an alarm, and one that begins later opens its own.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from msgspec.structs import replace

from app.monitoring.alarms.record import Alarm, AlarmChange, NamedFinding

TOGETHER = 20
"""Products after an alarm opens in which a fault may begin, and still be part of it."""
_FIRST_PRODUCTS, _FADING = 5, 0.9
MAX_HISTORY = 50
"""An alarm keeps this many entries: the first and the latest ones."""


@dataclass(frozen=True)
class Opinion:
    """What one variant's charts say as of one row."""

    variant: str
    position: int
    clock: int
    """The variant's products so far."""
    findings: Sequence[NamedFinding] = ()
    """One for each subject: those that last, and those that have just ended."""
    undecided: frozenset[str] = frozenset()
    """Measurements of which nothing new is to be concluded yet."""
    ended_by: dict[str, str] = field(default_factory=dict)
    """By measurement, what ended its finding if the evidence did not."""


def revised(alarms: Sequence[Alarm], opinion: Opinion) -> list[Alarm]:
    """The variant's active `alarms` as the opinion leaves them, and then any that it opens."""
    unmatched = {finding.subject: finding for finding in opinion.findings}
    drafts = [_Draft(alarm, opinion) for alarm in alarms]
    for draft in drafts:
        draft.match(unmatched)
    opening: list[NamedFinding] = []
    for finding in unmatched.values():
        if finding.ended is None and finding.measurement not in opinion.undecided:
            hosts = [draft for draft in drafts if draft.began_with(finding)]
            host = min(hosts, key=lambda d: abs(d.alarm.onset - finding.onset), default=None)
            (opening if host is None else host.joining).append(
                replace(finding, named=opinion.position)
            )
    settled = [draft.settled() for draft in drafts]
    if opening:
        first, onset = opening[0], min(finding.onset for finding in opening)
        alarm = Alarm(opinion.position, onset, first.baseline, opinion.variant, born=opinion.clock)
        settled.append(replace(alarm, findings=tuple(opening)))
    return settled


def ended(alarm: Alarm, position: int, by: str, last: int | None = None) -> Alarm:
    """Cleared at `position` by other than the evidence, with its faults lasting until `last`."""
    findings = [
        each if each.ended else replace(each, ended=max(last or position, each.onset))
        for each in alarm.findings
    ]
    return replace(alarm, findings=tuple(findings), cleared=position, cleared_by=by)


def with_stages(alarm: Alarm, order: dict[str, int], position: int) -> Alarm:
    """With its findings in the flow `order` of their measurements, and the stages they name."""
    findings = tuple(sorted(alarm.findings, key=lambda f: order.get(f.measurement, len(order))))
    stages = tuple(dict.fromkeys(finding.stage for finding in findings))
    rivals = dict.fromkeys(name for finding in findings for name in finding.alternatives)
    history = alarm.history
    if stages != alarm.stages:
        if len(history) >= MAX_HISTORY:
            history = history[: MAX_HISTORY // 2] + history[MAX_HISTORY // 2 + 1 :]
        history = (*history, (position, stages))
    return replace(
        alarm,
        onset=min(min(finding.onset for finding in findings), alarm.opened),
        findings=findings,
        stages=stages,
        alternatives=tuple(name for name in rivals if name not in stages),
        history=history,
    )


def changes(before: Alarm | None, after: Alarm, position: int) -> list[AlarmChange]:
    """What is to be said of an alarm that has gone from one form to the other."""
    if before is None:
        return [AlarmChange("opened", after, position)]
    if after.cleared is not None:
        return [AlarmChange("cleared", after, position)]
    kinds: list[Literal["updated", "standing", "revised"]] = []
    if (_gist(before.findings), before.priority) != (_gist(after.findings), after.priority):
        kinds.append("updated")
    if after.standing != before.standing:
        kinds.append("standing")
    if not kinds and after != before:
        kinds.append("revised")
    new_stage = not {s for _, stages in before.history for s in stages}.issuperset(after.stages)
    return [AlarmChange(kind, after, position, new_stage and kind == "updated") for kind in kinds]


def _gist(findings: Iterable[NamedFinding]) -> set[tuple[object, ...]]:
    return {(finding.subject, finding.kind, finding.ended is None) for finding in findings}


def _force(finding: NamedFinding) -> float:
    """The size over the width of its interval."""
    low, high = finding.interval or (0.0, 0.0)
    return abs(finding.shift or 0.0) / (high - low) if high > low else 0.0


class _Draft:
    """One alarm, while an opinion is being applied to it."""

    def __init__(self, alarm: Alarm, opinion: Opinion) -> None:
        self.alarm, self._opinion = alarm, opinion
        self.joining: list[NamedFinding] = []
        self._kept: list[NamedFinding] = []
        self._unsaid: list[NamedFinding] = []
        self._ended_by = "evidence"

    def match(self, unmatched: dict[tuple[object, ...], NamedFinding]) -> None:
        """Take from `unmatched` what the charts now say of this alarm's own findings."""
        opinion = self._opinion
        for record in self.alarm.findings:
            now = unmatched.get(record.subject)
            if record.ended is not None:
                self._kept.append(record)
            elif record.measurement in opinion.undecided:
                self._kept.append(record)
                unmatched.pop(record.subject, None)
            elif now is None:
                self._unsaid.append(record)
            elif now.ended is None and now.onset > record.named and not self.began_with(now):
                self._kept.append(replace(record, ended=now.onset - 1))
                self._ended_by = "superseded"
            else:
                self._kept.append(self._updated(record, unmatched.pop(record.subject)))
                if now.ended is not None:
                    self._ended_by = opinion.ended_by.get(record.measurement, self._ended_by)

    def began_with(self, finding: NamedFinding) -> bool:
        alarm = self.alarm
        if alarm.joins_until is None:
            return True
        return 2 * alarm.onset - alarm.joins_until <= finding.onset <= alarm.joins_until

    def settled(self) -> Alarm:
        alarm, opinion = self.alarm, self._opinion
        returning = {finding.subject: finding for finding in self.joining}
        findings = [
            record
            for record in self._kept
            if record.subject not in returning or record.kind == "outlier"
        ]
        for finding in self.joining:  # one that had seemed over goes on where it left off
            earlier = [r.onset for r in self._kept if r.subject == finding.subject]
            if finding.kind != "outlier":
                finding = replace(finding, onset=min([finding.onset, *earlier]))
            findings.append(finding)
        explained = any(each.kind != "outlier" for each in self.joining)
        lasting = [each for each in findings if each.ended is None and each.kind != "outlier"]
        for record in self._unsaid:
            if record.kind == "outlier":
                if not explained and all(
                    each.onset > record.onset or each.measurement != record.measurement
                    for each in lasting
                ):
                    findings.append(replace(record, ended=record.onset))
            elif not lasting:  # it is withdrawn only for a better explanation
                findings.append(replace(record, ended=opinion.position))
        alarm = replace(alarm, findings=tuple(findings))
        if all(finding.ended is not None for finding in findings):
            return replace(alarm, cleared=opinion.position, cleared_by=self._ended_by)
        if alarm.joins_until is None and opinion.clock - alarm.born >= TOGETHER:
            return replace(alarm, joins_until=opinion.position)
        return alarm

    def _updated(self, record: NamedFinding, now: NamedFinding) -> NamedFinding:
        """A finding keeps the size and onset that it had while the fault lasted."""
        settled = (
            self._opinion.clock - self.alarm.born > _FIRST_PRODUCTS and record.kind == now.kind
        )
        turned = (now.shift or 0) * (record.shift or 0) < 0
        # Once a fault is over, a chart's estimate takes in healthy readings, and so loses force.
        fading = now.chart == record.chart != "level" and _force(now) < _FADING * _force(record)
        frozen = self.alarm.standing is not None and record.kind == "mean"
        if settled and (turned or fading or frozen):
            return replace(record, ended=now.ended and max(now.ended, record.onset))
        onset = now.onset if now.onset <= record.named else record.onset
        return replace(now, chart=record.chart, named=record.named, onset=onset)
