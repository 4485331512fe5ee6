"""What people and the fitter can do to a line. Each changes the state in place."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from app.monitoring.alarms import life_cycle, review
from app.monitoring.alarms.describe import released_alarm
from app.monitoring.alarms.record import AlarmChange, Change, Notice
from app.monitoring.baseline import Line
from app.monitoring.definition import LineDefinition
from app.monitoring.schema import Measurement
from app.monitoring.state import LineState, VariantState, begin, learning_from
from app.monitoring.watch import Watch, start, start_levels

_FALSE_ALARM_WEIGHT = 3.0  # signals, as evidence that a measurement is restless


def restart(line: Line, variant: VariantState) -> None:
    """Give the variant fresh charts of its baseline."""
    if variant.baseline is None:
        variant.charts, variant.found, variant.levels, variant.standing = [], [], {}, []
    else:
        start(line.baselines[variant.baseline], variant)


def activate(line: Line, state: LineState, variant: str, version: int) -> list[Change]:
    """Chart the variant with this baseline from the next arrival on. Ends its learning."""
    if line.baselines[version].layout != line.definition.layout:
        raise ValueError(f"baseline {version} was made for other stages or measurements")
    chosen = state.variants.setdefault(variant, VariantState())
    chosen.baseline, chosen.learning, chosen.problem = version, None, None
    if state.due is not None and state.due.variant == variant:
        state.due = None
    return restart_all(line, state, [chosen], "baseline")


def fit_failed(line: Line, state: LineState, problem: str) -> list[Change]:
    """The baseline that was due could not be fitted: say why, and learn from what comes next."""
    if state.due is not None:
        variant = state.variants[state.due.variant]
        variant.problem, state.due = problem, None
        only = variant.learning.only if variant.learning else []
        variant.learning = learning_from(line.definition, state.position + 1, only)
    return []


def repaired(line: Line, state: LineState, opened: int | None = None) -> list[Change]:
    """Restart the charts of the alarm that this position `opened`, or of all, which clears it."""
    if state.outdated:
        return restart_all(line, state, state.variants.values(), "repaired")
    changes: list[Change] = []
    for alarm in [each for each in state.alarms if opened in (None, each.opened)]:
        watch = _watch(line, state, alarm.variant)
        judged(line, state, alarm.variant, [f.measurement for f in alarm.findings], alarm.onset)
        watch.release(review.columns_of(watch, [alarm]))
        cleared = life_cycle.ended(alarm, state.position, "repaired")
        changes += review.store(watch, state, [cleared], state.position)
    return changes


def accept(line: Line, state: LineState, opened: int) -> list[Change]:
    """Make the present level normal for the measurements of the alarm that `opened` there."""
    alarm = state.alarm(opened)
    if alarm is None:
        raise ValueError("this alarm has cleared, so there is nothing to accept")
    watch = _watch(line, state, alarm.variant)
    named = review.columns_of(watch, review.of_variant(state, alarm.variant))
    cleared = review.accept(watch, alarm, state.position, named)
    return list(review.store(watch, state, [cleared], state.position))


def judged(
    line: Line,
    state: LineState,
    variant: str,
    measurements: Sequence[str],
    first: int,
    last: int | None = None,
    real: bool = True,
) -> list[Change]:
    """Someone has said whether the alarm on these measurements, over these positions, was `real`.

    A baseline that follows never learns a real fault as usual, and learns a false one at once.
    """
    if variant in state.variants and state.variants[variant].baseline is not None:
        watch, column_of = _watch(line, state, variant), line.definition.column_of
        columns = [column_of[name] for name in measurements if name in column_of and watch.follows]
        unrest, levels = watch.variant.unrest, watch.variant.levels
        for column in columns:
            watch.tracker.relearn(levels, column, first, last or state.position, real)
            unrest.weigh(column, (-1.0 if real else _FALSE_ALARM_WEIGHT) / len(columns))
        unrest.calls = max(unrest.calls - real, 0.0)
        watch.variant.review = watch.clock
    return []


def upgrade(line: Line, state: LineState, alarm: Mapping[str, Any] | None) -> list[Change]:
    """Go on from where release 0.1.0 stopped, with the document of the `alarm` it left active."""
    if not state.outdated:
        return []
    state.outdated, state.alarms = False, []
    for variant in state.variants.values():
        if variant.baseline is not None:
            start_levels(line.baselines[variant.baseline], variant)
            variant.last_position = state.position
    if alarm is not None:
        kept = released_alarm(alarm, state.position)
        state.alarms = [replace(kept, joins_until=state.position)]
    return []


def relearn(
    line: Line, state: LineState, variant: str | None = None, keep_monitoring: bool = False
) -> list[Change]:
    """Learn a new baseline from the next arrival on, for one variant or for all.

    With `keep_monitoring` the old baseline stays in use meanwhile. Without, as for a new normal,
    it is dropped at once, and its findings with it.
    """
    if not line.definition.learns:
        raise ValueError("this line has a given model: change the model in its definition")
    if variant is not None and variant not in state.variants:
        raise ValueError(f'this line has seen no variant "{variant}"')
    chosen = list(state.variants.values()) if variant is None else [state.variants[variant]]
    if state.due is not None and variant in (None, state.due.variant):
        state.due = None
    for each in chosen:
        each.learning, each.problem = learning_from(line.definition, state.position + 1), None
        if not keep_monitoring:
            each.baseline = None
        elif each.baseline is not None:
            each.learning.began = []  # nothing is held up meanwhile
    return [] if keep_monitoring else restart_all(line, state, chosen, "relearn")


def must_relearn(old: LineDefinition, new: LineDefinition) -> bool:
    """Whether the baselines made under `old` no longer do what `new` asks for."""
    was, now = (
        (d.layout, d.baseline.model, d.arl0, d.variant_field, d.monitors, d.monitors and d.subgroup)
        for d in (old, new)
    )
    return was != now


def redefine(line: Line, state: LineState, new: LineDefinition) -> list[Change]:
    """Move from `line.definition` to `new`. Positions go on; baselines do where they can."""
    changes = end_excursions(state, line.definition, new)
    if not must_relearn(line.definition, new):
        return changes
    for variant in state.variants.values():
        variant.baseline = None
    changes += restart_all(line, state, state.variants.values(), "redefined")
    if state.variants_full:
        text = "the line was redefined, and counts its variants afresh"
        changes.append(Notice("too_many_variants", state.position, text, active=False))
    begin(new, state)
    return changes


def end_excursions(state: LineState, old: LineDefinition, new: LineDefinition) -> list[Change]:
    """A run of readings out of specification ends with the limits that it was judged by."""
    notices: list[Change] = []
    for name, run in list(state.excursions.items()):
        column = old.column_of[name]
        if name in new.column_of and new.specification is not None:
            was, now = old.measurements[column], new.measurements[new.column_of[name]]
            if state.outdated or _limits(was) == _limits(now):
                continue
        del state.excursions[name]
        stage = old.stages[old.stage_of[column]].name
        text = f"{stage}: {name} was redefined; {run.count} outside its former specification"
        notices.append(
            Notice("out_of_spec", state.position, text, False, stage, name, None, run.count)
        )
    return notices


def _limits(measurement: Measurement) -> dict[str, tuple[float, float]]:
    return {name: measurement.limits_for(name).bounds for name in ("", *(measurement.limits or ()))}


def restart_all(
    line: Line, state: LineState, variants: Collection[VariantState], by: str
) -> list[Change]:
    """Give these variants fresh charts, and clear their alarms."""
    names = {name for name, each in state.variants.items() if any(each is v for v in variants)}
    for name in names:
        restart(line, state.variants[name])
    cleared = [life_cycle.ended(a, state.position, by) for a in state.alarms if a.variant in names]
    state.alarms = [alarm for alarm in state.alarms if alarm.variant not in names]
    return [AlarmChange("cleared", alarm, state.position) for alarm in cleared]


def _watch(line: Line, state: LineState, name: str) -> Watch:
    variant = state.variants[name]
    assert variant.baseline is not None
    return Watch(line.definition, line.baselines[variant.baseline], name, variant)
