"""What a variant's charts find between them: each fault once, from the chart that knows it best."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from app.monitoring.watch import Watch, subject
from charts import Finding
from charts.levels import standing
from charts.levels.recursion import DOUBT
from charts.levels.tracker import recent, silent_columns

_FLOOR = 2.0  # spreads: a smaller shift in a restless measurement is usual
_REST = 30  # products that a restless line's multistage chart is left out after it has signalled
_RISING = 0.15  # of its limit: a level's sum that may be about to confirm a fault
_FURTHER_MOVE = 6.0  # standard errors, from which one ends a standing fault's record


@dataclass
class Gathered:
    findings: list[Finding] = field(default_factory=list)
    undecided: set[int] = field(default_factory=set)
    ended_by: dict[int, str] = field(default_factory=dict)


def current(watch: Watch, carried: bool = True) -> list[Finding]:
    """One finding per subject. Changes nothing."""
    variant = watch.variant
    of_tracker = watch.tracker.findings(variant.levels)
    held = {each.column for each in of_tracker if each.kind != "outlier"}
    taken_off = {subject(each): each for each in variant.standing}
    chosen = {subject(each): each for each in of_tracker if each.kind != "outlier"}
    for monitor, found in zip(watch.monitors, variant.found, strict=True):
        for finding in found:
            if monitor.rebasing and (
                finding.column in held or watch.is_muted(monitor, finding.column)
            ):
                continue
            if (earlier := taken_off.get(subject(finding))) is not None:
                if finding.ended is not None or _is_slight(watch, earlier, finding):
                    continue
                finding = _on_top_of(earlier, finding)
            chosen.setdefault(subject(finding), finding)
    for finding in (*variant.standing, *of_tracker, *variant.structural):
        chosen.setdefault(subject(finding), finding)
    for each in variant.carried if carried else ():
        now = chosen.get(subject(each.finding), each.finding)
        chosen[subject(now)] = replace(now, onset=min(now.onset, each.finding.onset))
    findings = list(chosen.values())
    return [
        each
        for each in findings
        if not any(
            _is_part_of(other, each) or standing.is_model_error(watch.tracker, other, each)
            for other in findings
        )
    ]


def _is_slight(watch: Watch, earlier: Finding, finding: Finding) -> bool:
    """Whether the `finding` may be chance, or only corrects the size at which the `earlier` one was
    taken off."""
    sd, shift = watch.tracker.layout.residual_sd[finding.column], abs(finding.shift or np.inf)
    low, high = finding.interval or (0.0, 0.0)
    error = (high - low) / (2 * 1.96) if finding.kind == "mean" else 0.0
    return bool(shift < max(min(sd, abs(earlier.shift or 0.0) / 2), _FURTHER_MOVE * error))


def _on_top_of(earlier: Finding, finding: Finding) -> Finding:
    """The chart has seen only what came after the `earlier` fault was taken off."""
    if finding.shift is None or earlier.shift is None:
        return finding
    low, high = finding.interval or (finding.shift, finding.shift)
    interval = low + earlier.shift, high + earlier.shift
    return replace(finding, shift=finding.shift + earlier.shift, interval=interval)


def _is_part_of(fault: Finding, finding: Finding) -> bool:
    """Whether the `finding` is a wild reading that a lasting `fault` accounts for."""
    if finding.kind != "outlier" or fault.kind == "outlier" or fault.column != finding.column:
        return False
    times = 6 if fault.kind == "variance" else 2
    return abs(finding.shift or 0) < times * abs(fault.shift or 0) or fault.onset >= finding.onset


def gather(watch: Watch, position: int, named: Collection[int]) -> Gathered:
    """The findings as of `position`, with the charts made ready for the next row.

    `named` are the columns that active alarms hold to be at fault.
    """
    variant, tracker, gathered = watch.variant, watch.tracker, Gathered()
    levels, watches = variant.levels, variant.levels["watches"]
    if variant.carried:
        _carry_on(watch, named)
    found = current(watch)
    suspected = {*named, *(each.column for each in found)}
    for finding in found:
        if finding.column not in named and standing.is_carried_in(
            tracker, levels, finding, suspected
        ):
            watch.rebase([finding.column], np.zeros(len(watches)))
    if watch.follows or watches["restless"].any():
        _heed_unrest(watch, position, named, gathered)
    doubted = standing.in_doubt(tracker, levels) if variant.standing else set()
    for column in standing.recovered(levels):
        _end_standing(watch, column, int(watches["last_faulty"][column]), gathered)
        watch.rebase(
            {column, *doubted.difference(named)}, standing.put_back(tracker, levels, column)
        )
    for column in silent_columns(levels):
        if watches["told"][column] or watches["stands"][column]:
            last = int(recent(levels, column, 0)["position"].max(initial=position))
            gathered.findings += [
                replace(f, ended=last) for f in current(watch) if f.column == column
            ]
            gathered.ended_by[column] = "idle"
            watch.release([column])

    doubted = standing.in_doubt(tracker, levels) if variant.standing else set()
    rising = tracker.layout.serial & (tracker.levels(levels) > _RISING) & ~watches["told"]
    over = {subject(each) for each in gathered.findings}
    lasting = set()
    for finding in current(watch):
        column = finding.column
        if finding.ended is None:
            lasting.add(column)
            if column in doubted and finding not in variant.standing and finding.chart != "level":
                gathered.undecided.add(column)
        elif finding.chart != "level" and watch.is_level(finding):
            last = standing.last_touched(tracker, levels, finding, finding.ended)
            finding = replace(finding, ended=last)
        if finding.idle:
            gathered.ended_by[column] = "idle"
        if subject(finding) not in over or finding.ended is None:
            gathered.findings.append(finding)
    # A chart that forecasts from the past soon loses a step, perhaps before the tracker has it.
    returned = np.flatnonzero(watches["ended"]).tolist()
    gathered.undecided |= {c for c in named if rising[c] and c not in lasting and c not in returned}

    over |= {subject(each) for each in gathered.findings if each.ended is not None}
    variant.carried = [each for each in variant.carried if subject(each.finding) not in over]
    variant.found = [tuple(f for f in found if f.ended is None) for found in variant.found]
    variant.structural = tuple(each for each in variant.structural if each.ended is None)
    if returned:
        watches["ended"] = 0
        watch.rebase(returned, np.zeros(len(watches)))
    return gathered


def take_off(watch: Watch, columns: Collection[int], named: Collection[int]) -> None:
    """Take these columns' lasting faults off the readings, or measure again those that are."""
    variant, tracker = watch.variant, watch.tracker
    levels, watches = variant.levels, variant.levels["watches"]
    lasting = [
        each
        for each in sorted(current(watch), key=lambda each: each.column)
        if each.column in columns
        and not each.ended
        and each.kind in ("mean", "variance")
        and watch.is_level(each)
        and not watches["told"][each.column]
        and watches["recovery"][each.column] <= DOUBT
    ]
    plain = [each.column for each in lasting if standing.can_take_off(tracker, levels, each)]
    for finding in lasting:
        # Whatever is taken off downstream takes part of this fault's signature with it.
        feeds = any(k > finding.column and tracker.effects[k, finding.column] for k in plain)
        if finding in variant.standing:
            watch.rebase([], standing.take_off(tracker, levels, finding, named))
        elif standing.can_take_off(tracker, levels, finding, early=feeds):
            _stand(watch, finding, named)


def _carry_on(watch: Watch, named: Collection[int]) -> None:
    """Let go of the carried faults that now stand, are over, or were not found again in time."""
    variant = watch.variant
    found, stands = (
        set(map(subject, current(watch, carried=False))),
        set(map(subject, variant.standing)),
    )
    variant.carried = [
        each
        for each in variant.carried
        if each.finding.column in named
        and subject(each.finding) not in stands
        and (watch.clock < each.until or subject(each.finding) in found)
    ]


def _stand(watch: Watch, finding: Finding, named: Collection[int]) -> None:
    variant = watch.variant
    others = [each for each in variant.standing if subject(each) != subject(finding)]
    variant.standing = [*others, finding]
    watch.rebase([finding.column], standing.take_off(watch.tracker, variant.levels, finding, named))


def _end_standing(watch: Watch, column: int, last: int, gathered: Gathered) -> None:
    own = [each for each in watch.variant.standing if each.column == column]
    gathered.findings += [replace(each, ended=max(last, each.onset)) for each in own]
    watch.variant.standing = [each for each in watch.variant.standing if each not in own]


def _heed_unrest(watch: Watch, position: int, named: Collection[int], gathered: Gathered) -> None:
    """Count new signals, give restless measurements to the tracker, and follow what is muted."""
    variant, tracker, unrest = watch.variant, watch.tracker, watch.variant.unrest
    levels, watches, clock = variant.levels, variant.levels["watches"], watch.clock
    before = current(watch)
    signals = [
        (monitor, finding)
        for monitor, found in zip(watch.monitors, variant.found, strict=True)
        for finding in found
        if monitor.rebasing and finding.ended is None
    ]
    doubted = standing.in_doubt(tracker, levels) if variant.standing else set()
    if not any(each.kind == "variance" and each.column in named for _, each in signals):
        new = [f.column for m, f in signals if f.column not in named or watch.is_muted(m, f.column)]
        new += [f.column for f in before if f.chart == "level" and f.column not in named]
        unrest.signalled([column for column in new if column not in doubted], clock)
    unrest.review(clock, watch.definition.arl0)

    restless = np.isin(np.arange(len(watches)), list(unrest.columns)) | unrest.line
    restless &= (tracker.model.spread > 0) & watch.follows
    for column in np.flatnonzero(restless != watches["restless"]).tolist():
        tracker.set_restless(levels, column, bool(restless[column]))
        if restless[column] and column in named:
            for finding in before:
                if finding.column == column and finding.ended is None and finding.chart != "level":
                    _hand_over(watch, finding, position, named, gathered)

    muted = {each.column for monitor, each in signals if watch.is_muted(monitor, each.column)}
    if variant.rests_until and (clock >= variant.rests_until or not unrest.line):
        variant.rests_until = 0
        _follow_at_once(watch, np.flatnonzero(watches["restless"]).tolist())
        for index, monitor in enumerate(watch.monitors):
            if monitor.whole_line:
                variant.charts[index] = monitor.chart.start()
    elif muted and unrest.line:
        variant.rests_until = clock + _REST
    if muted:
        _follow_at_once(watch, muted)


def _hand_over(
    watch: Watch, finding: Finding, position: int, named: Collection[int], gathered: Gathered
) -> None:
    """A measurement has turned restless during a fault: keep that fault if it is large."""
    column, levels = finding.column, watch.variant.levels
    if not watch.is_level(finding) or finding.kind == "outlier":
        return
    if finding.kind == "variance":
        _stand(watch, finding, named)
        return
    watch.variant.standing = [each for each in watch.variant.standing if each.column != column]
    watch.rebase([column], standing.put_back(watch.tracker, levels, column))
    if abs(finding.shift or 0) >= _FLOOR * levels["watches"]["spread"][column]:
        standing.hold_as_step(levels, finding)
    else:
        gathered.findings.append(replace(finding, ended=position))
        gathered.ended_by[column] = "accepted"


def _follow_at_once(watch: Watch, columns: Collection[int]) -> None:
    """Move the baseline to where these measurements now stand."""
    watches = watch.variant.levels["watches"]
    moved = np.zeros(len(watches))
    gaps = watches["level"] - watch.tracker.model.centre - watches["followed"] - watches["offset"]
    moved[list(columns)] = gaps[list(columns)]
    standing.follow(watch.tracker, watch.variant.levels, moved)
    watch.rebase(columns, moved)
