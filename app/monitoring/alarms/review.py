"""Brings a variant's alarms in line with its charts, and says when to look again."""

from collections.abc import Collection, Sequence

import numpy as np
from msgspec.structs import replace

from app.monitoring import findings
from app.monitoring.alarms import life_cycle
from app.monitoring.alarms.impact import Healthy, assess
from app.monitoring.alarms.life_cycle import Opinion
from app.monitoring.alarms.record import Alarm, AlarmChange, NamedFinding
from app.monitoring.state import NEVER, LineState
from app.monitoring.watch import Watch, subject
from charts import Finding
from charts.levels.state import DRIFT, NONE, RING, SILENCE

_WHILE_FRESH, _WHILE_STANDING = 10, 50
"""Products between two reviews that no news has asked for."""


def review(watch: Watch, state: LineState, position: int) -> list[AlarmChange]:
    """At `position`, which has brought news or at which a review was due."""
    settings, clock, before = watch.definition.baseline, watch.clock, of_variant(state, watch.name)
    gathered = findings.gather(watch, position, columns_of(watch, before))
    if watch.structure is not None:  # a wild reading may be the first of one stream's step
        lasting = {each.column for each in gathered.findings if each.ended is None}
        gathered.undecided |= (watch.structure.suspected() & columns_of(watch, before)) - lasting
    after = life_cycle.revised(before, _opinion(watch, position, gathered))
    named = columns_of(watch, after)
    for index, alarm in enumerate(after):
        age = clock - alarm.born
        if alarm.cleared is not None:
            continue
        if alarm.standing is None and age >= settings.stands_after and _can_stand(alarm):
            after[index] = alarm = replace(alarm, standing=position)
        if alarm.standing is not None and (age - settings.stands_after) % _WHILE_STANDING == 0:
            own = columns_of(watch, [alarm])
            if age > RING:  # what has been taken off is measured well enough by now
                own -= {each.column for each in watch.variant.standing}
            findings.take_off(watch, own, named)
        after[index] = alarm = _assessed(watch, alarm)
        if alarm.standing and alarm.priority != "high" and age >= (settings.accept_after or NEVER):
            after[index] = accept(watch, alarm, position, named)
    watch.variant.unrest.calls += len(after) > len(before)
    watch.variant.review = clock if gathered.undecided else _next_review(watch, after)
    return store(watch, state, after, position)


def estimates(watch: Watch, state: LineState, position: int) -> list[AlarmChange]:
    """The fresh alarms with every reading so far in their sizes. The state keeps none of it, since
    where a batch ends is no part of the log."""
    fresh = [alarm for alarm in of_variant(state, watch.name) if alarm.standing is None]
    if not fresh:
        return []
    now = {
        each.subject: each
        for each in (_named(watch, f) for f in _told(watch, findings.current(watch)))
    }

    def newest(record: NamedFinding) -> NamedFinding:
        found = now.get(record.subject)
        if found is None or found.ended or record.ended or found.kind != record.kind:
            return record
        if (found.shift or 0) * (record.shift or 0) < 0 or found.onset > record.named:
            return record
        return replace(record, shift=found.shift, interval=found.interval)

    revised = [replace(alarm, findings=tuple(map(newest, alarm.findings))) for alarm in fresh]
    return [AlarmChange("revised", alarm, position) for alarm in revised]


def accept(watch: Watch, alarm: Alarm, position: int, named: Collection[int]) -> Alarm:
    """Make the present state of the alarm's measurements normal, which clears it."""
    subjects = {each.subject for each in alarm.findings if each.ended is None}
    own = [each for each in findings.current(watch) if _named(watch, each).subject in subjects]
    watch.accept(own, named)
    return life_cycle.ended(alarm, position, "accepted")


def store(
    watch: Watch, state: LineState, alarms: Sequence[Alarm], position: int
) -> list[AlarmChange]:
    """Put these forms of the variant's alarms in the state, and say what has changed."""
    order, changes = watch.definition.column_of, []
    alarms = [life_cycle.with_stages(alarm, order, position) for alarm in alarms]
    suspected = {stage for alarm in alarms for stage in (*alarm.stages, *alarm.alternatives)}
    for alarm in alarms:
        before = state.alarm(alarm.opened)
        in_control = _in_control(watch, alarm, suspected)
        if before is not None and before.stages[:1] == alarm.stages[:1] and not before.in_control:
            in_control = None  # it was not so throughout
        alarm = replace(alarm, in_control=in_control)
        changes += life_cycle.changes(before, alarm, position)
        others = [each for each in state.alarms if each is not before]
        state.alarms = others if alarm.cleared is not None else [*others, alarm]
    state.alarms.sort(key=lambda each: each.opened)
    return changes


def of_variant(state: LineState, variant: str) -> list[Alarm]:
    return [alarm for alarm in state.alarms if alarm.variant == variant]


def columns_of(watch: Watch, alarms: Sequence[Alarm]) -> set[int]:
    """Those that the alarms hold to be at fault now."""
    column_of = watch.definition.column_of
    return {column_of[f.measurement] for a in alarms for f in a.findings if f.ended is None}


def _can_stand(alarm: Alarm) -> bool:
    return any(each.ended is None and each.kind != "rule" for each in alarm.findings)


def _next_review(watch: Watch, alarms: Sequence[Alarm]) -> int:
    settings, variant, clock = watch.definition.baseline, watch.variant, watch.clock
    due = [variant.rests_until or NEVER]
    if variant.unrest.line or variant.unrest.columns:
        due.append(clock + _WHILE_STANDING - clock % _WHILE_STANDING)
    stands = set(map(subject, variant.standing))
    if any(subject(each) in stands for found in variant.found for each in found):
        due.append(clock + _WHILE_FRESH)  # it may prove to be a further move
    for alarm in (each for each in alarms if each.cleared is None):
        age = clock - alarm.born
        if age < max(settings.stands_after, life_cycle.TOGETHER):
            due.append(clock + _WHILE_FRESH - age % _WHILE_FRESH)
        due.append(clock + _WHILE_STANDING - (age - settings.stands_after) % _WHILE_STANDING)
        due += [
            alarm.born + at
            for at in (settings.stands_after, settings.accept_after or 0)
            if at > age
        ]
    return min(due)


def _opinion(watch: Watch, position: int, gathered: findings.Gathered) -> Opinion:
    measurements = watch.definition.measurements
    undecided = (
        watch.structure.neighbours(gathered.undecided) if watch.structure else gathered.undecided
    )
    return Opinion(
        watch.name,
        position,
        watch.clock,
        [_named(watch, finding) for finding in _told(watch, gathered.findings)],
        frozenset(measurements[column].name for column in undecided),
        {measurements[column].name: by for column, by in gathered.ended_by.items()},
    )


def _told(watch: Watch, found: list[Finding]) -> list[Finding]:
    return watch.structure.with_neighbours(found) if watch.structure else found


def _named(watch: Watch, finding: Finding) -> NamedFinding:
    definition = watch.definition
    own, *rivals = (
        definition.stages[definition.stage_of[column]].name
        for column in (finding.column, *finding.alternatives)
    )
    measurement = definition.measurements[finding.column]
    assert watch.variant.baseline is not None
    label, tool = watch.structure.names(finding) if watch.structure else (None, None)
    return NamedFinding(
        stage=own,
        measurement=measurement.name,
        chart=finding.chart,
        kind=finding.kind,
        onset=finding.onset,
        shift=finding.shift,
        interval=finding.interval,
        unit=measurement.unit,
        cause=finding.cause,
        alternatives=tuple(name for name in dict.fromkeys(rivals) if name != own),
        variant=watch.name,
        baseline=watch.variant.baseline,
        ended=finding.ended,
        label=label,
        rule=finding.rule,
        tool=tool,
    )


def _assessed(watch: Watch, alarm: Alarm) -> Alarm:
    watches, tracker = watch.variant.levels["watches"], watch.tracker
    origin = np.where(
        watches["restless"] & (watches["held"] != DRIFT), watches["before"], watches["home"]
    )
    lively = np.where(watches["held"] != NONE, origin, watches["level"])
    steady = tracker.model.centre + watches["followed"]
    healthy = Healthy(
        np.where(watches["restless"] | watches["told"], lively, steady),
        np.where(watches["restless"], watches["spread"], tracker.sd * watches["normal_scale"]),
        tracker.effects,
    )
    if watch.structure is not None:
        healthy = watch.structure.healthy(healthy)
    lasting = [each for each in alarm.findings if each.ended is None]
    impact, priority = assess(watch.definition, healthy, lasting)
    return replace(alarm, impact=impact, priority=priority)


def _in_control(watch: Watch, alarm: Alarm, suspected: Collection[str]) -> str | None:
    """The stage that feeds the first one named, if it is watched, reports, and is in no alarm."""
    definition = watch.definition
    names = [stage.name for stage in definition.stages]
    if alarm.stages[0] not in names[1:]:
        return None
    first = names.index(alarm.stages[0])
    stage, before = definition.stages[first], definition.stages[first - 1]
    own_key, key = (each.product_field or definition.product_field for each in (stage, before))
    if before.name in suspected or (key != own_key and key not in stage.joins):
        return None
    charted = {column for monitor in watch.monitors for column in monitor.columns}
    columns = [
        j for j, index in enumerate(definition.stage_of) if index == first - 1 and j in charted
    ]
    last_read = watch.variant.levels["watches"]["last_read"][columns]
    read = (last_read > 0) | (watch.clock == 0)
    recent = last_read >= max(watch.clock - SILENCE, alarm.born - life_cycle.TOGETHER)
    return before.name if (read & recent).any() else None
