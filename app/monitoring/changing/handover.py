"""Moves a variant from one baseline to its successor, with its levels, faults and alarms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from app.monitoring import findings
from app.monitoring.alarms import life_cycle, review
from app.monitoring.alarms.record import Alarm, AlarmChange, NamedFinding
from app.monitoring.baseline import Monitor
from app.monitoring.changing.matching import Match
from app.monitoring.state import Carried, LineState
from app.monitoring.structure.roles import role_fields
from app.monitoring.unrest import Unrest
from app.monitoring.watch import Watch, subject
from charts import Finding, State
from charts.levels import refitting as level_refitting
from charts.structure import refitting as structure_refitting
from charts.structure.faults import CHART as STRUCTURE

_TO_FIND, _TO_FIND_A_RATE = 100, 500
"""Products that a fresh chart is given to find a carried fault again."""


def hand_over(
    old: Watch, new: Watch, state: LineState, match: Match, columns: Mapping[int, int]
) -> list[AlarmChange]:
    """Both are views of the one variant. `columns` are those that both baselines have learned."""
    variant, alarms = old.variant, review.of_variant(state, old.name)
    named = review.columns_of(old, alarms)
    sources = [_source(old, new, each, columns) for each in new.monitors]
    undisturbed = all(i in sources for i, each in enumerate(old.monitors) if each.whole_line)
    if not undisturbed:
        findings.take_off(old, named, named)

    fields = role_fields(match.new)
    labels = {i: fields.index(f) for i, f in enumerate(role_fields(match.old)) if f in fields}

    def moved(found: Finding) -> Finding:
        rivals = tuple(columns[each] for each in found.alternatives if each in columns)
        label = found.label and (labels[found.label[0]], found.label[1])
        return replace(found, column=columns[found.column], alternatives=rivals, label=label)

    lasting = [
        each
        for each in _faults(old, alarms)
        if each.ended is None
        and each.column in named
        and _is_watched(old, new, each, columns)
        and (each.label is None or each.label[0] in labels)
    ]
    variant.charts = [
        monitor.chart.start() if index is None else variant.charts[index]
        for monitor, index in zip(new.monitors, sources, strict=True)
    ]
    variant.found = [() if i is None else tuple(map(moved, variant.found[i])) for i in sources]
    _hand_structure_over(old, new, columns)
    going_on = {subject(each) for found in (*variant.found, variant.structural) for each in found}
    waiting = {subject(each.finding) for each in variant.carried}
    variant.carried = [
        Carried(moved(f), old.clock + (_TO_FIND_A_RATE if f.kind == "defect_rate" else _TO_FIND))
        for f in lasting
        if subject(f) in waiting or subject(moved(f)) not in going_on
        if f.kind != "outlier" and f.chart != "level"
    ]
    tracked = {i: j for i, j in columns.items() if _is_tracked(old, i) and _is_tracked(new, j)}
    variant.standing = [moved(each) for each in variant.standing if each.column in tracked]
    variant.levels = level_refitting.carried_over(
        new.tracker, variant.levels, tracked, set(tracked) if undisturbed else named
    )
    variant.unrest = _unrest(variant.unrest, Unrest.of(new.tracker.model), tracked)
    variant.review = new.clock

    lasting = old.structure.with_neighbours(lasting) if old.structure else lasting
    watched = {match.old.measurements[each.column].name for each in lasting}
    return [change for a in alarms for change in _renamed(state, a, match, watched)]


def _faults(watch: Watch, alarms: Sequence[Alarm]) -> list[Finding]:
    """What the charts find, and what an alarm holds that they have not said since an upgrade."""
    found, column_of = findings.current(watch), watch.definition.column_of
    columns = [each.column for each in found]
    said = set(watch.structure.neighbours(columns) if watch.structure else columns)
    return found + [
        Finding(column_of[f.measurement], f.chart, f.kind, f.onset, f.shift, f.interval, f.cause)
        for alarm in alarms
        for f in alarm.findings
        if f.ended is None and f.label is None and column_of[f.measurement] not in said
    ]


def _unrest(old: Unrest, fresh: Unrest, columns: Mapping[int, int]) -> Unrest:
    for before, after in columns.items():
        fresh.signals[after], fresh.last_signals[after] = (
            old.signals[before],
            old.last_signals[before],
        )
    restless = {columns[each] for each in old.columns if each in columns}
    return structs.replace(
        old, signals=fresh.signals, last_signals=fresh.last_signals, columns=restless
    )


def _source(old: Watch, new: Watch, monitor: Monitor, columns: Mapping[int, int]) -> int | None:
    """The old monitor whose state this one can go on with."""
    was, now, kind = old.definition, new.definition, type(monitor.chart)
    if was.subgroup != now.subgroup or any(
        m not in now.chosen_monitors for m in was.chosen_monitors
    ):
        return None
    before = [
        index
        for index, each in enumerate(old.monitors)
        if type(each.chart) is kind and tuple(map(columns.get, each.columns)) == monitor.columns
    ]
    after = [m for m in new.monitors if type(m.chart) is kind and m.columns == monitor.columns]
    if len(before) != 1 or len(after) != 1:
        return None
    fits = _shapes(old.monitors[before[0]].chart.start()) == _shapes(monitor.chart.start())
    return before[0] if fits else None


def _hand_structure_over(old: Watch, new: Watch, columns: Mapping[int, int]) -> None:
    variant, was, now = old.variant, old.definition, new.definition
    if new.structure is None:
        variant.structure, variant.structural = {}, ()
        return
    structure = new.structure.structure
    if old.structure is None:
        variant.structure = structure.start()
    else:
        alike = {
            i: j
            for i, j in columns.items()
            if was.stages[was.stage_of[i]].roles == now.stages[now.stage_of[j]].roles
        }
        before = old.structure.structure
        variant.structure = structure_refitting.carried_over(
            before, structure, variant.structure, alike
        )
    variant.structural = structure.findings(variant.structure)


def _shapes(state: State) -> dict[str, tuple[tuple[int, ...], np.dtype[np.generic]]]:
    return {name: (array.shape, array.dtype) for name, array in state.items()}


def _is_tracked(watch: Watch, column: int) -> bool:
    return bool(watch.tracker.model.spread[column])


def _is_watched(old: Watch, new: Watch, finding: Finding, columns: Mapping[int, int]) -> bool:
    """Whether the new baseline has a chart that could find this again."""
    column = columns.get(finding.column)
    if column is None or not new.definition.measurements[column].watch:
        return False
    if finding.chart == STRUCTURE:
        tracked = new.structure.structure.tracked if new.structure else ()
        return any(column in each.columns for each in tracked)
    if old.is_level(finding) and _is_tracked(new, column):
        return True
    kinds = {
        type(monitor.chart)
        for monitor, found in zip(old.monitors, old.variant.found, strict=True)
        if subject(finding) in map(subject, found)
    }
    return any(column in m.columns and (not kinds or type(m.chart) in kinds) for m in new.monitors)


def _renamed(state: LineState, alarm: Alarm, match: Match, watched: set[str]) -> list[AlarmChange]:
    """Puts the alarm in the new definition's words. What is no longer `watched` ends."""
    definition, position = match.new, state.position

    def in_new_words(finding: NamedFinding) -> NamedFinding:
        name = match.measurements.get(finding.measurement)
        if finding.ended is None and finding.measurement not in watched:
            finding = structs.replace(finding, ended=max(position, finding.onset))
        if name is None:
            return finding
        column = definition.column_of[name]
        return structs.replace(
            finding,
            measurement=name,
            stage=definition.stages[definition.stage_of[column]].name,
            alternatives=tuple(match.stages[s] for s in finding.alternatives if s in match.stages),
        )

    impact = [
        structs.replace(each, measurement=match.measurements[each.measurement])
        for each in alarm.impact
        if each.measurement in match.measurements
    ]
    after = structs.replace(
        alarm,
        findings=tuple(map(in_new_words, alarm.findings)),
        impact=tuple(impact),
        in_control=match.stages.get(alarm.in_control or ""),
    )
    after = life_cycle.with_stages(after, definition.column_of, position)
    if all(each.ended is not None for each in after.findings):
        after = life_cycle.ended(after, position, "redefined")
    others = (after if each is alarm else each for each in state.alarms)
    state.alarms = [each for each in others if each.cleared is None]
    if after.cleared is not None:
        return [AlarmChange("cleared", after, position)]
    # Nobody is asked to acknowledge it again: the fault is where it was.
    return [] if after == alarm else [AlarmChange("updated", after, position)]
