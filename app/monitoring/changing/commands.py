"""The commands that change a running line. Each changes the state in place."""

from collections.abc import Mapping

from app.monitoring import commands
from app.monitoring.alarms.record import Change
from app.monitoring.baseline import Line
from app.monitoring.changing.handover import hand_over
from app.monitoring.changing.matching import Match
from app.monitoring.changing.spans import spans_of, unlearned
from app.monitoring.state import LineState, VariantState, learning_from
from app.monitoring.watch import Watch


def amend(old: Line, new: Line, state: LineState, successors: Mapping[int, int]) -> list[Change]:
    """Move to a new definition, and from each baseline to its successor.

    A variant whose baseline has none learns afresh.
    """
    match = Match(old.definition, new.definition)
    changes = commands.end_excursions(state, old.definition, new.definition)
    state.counted = {
        variant: {match.measurements[m]: n for m, n in counts.items() if m in match.measurements}
        for variant, counts in state.counted.items()
    }
    for name, variant in state.variants.items():
        if variant.baseline is not None and variant.baseline not in successors:
            variant.baseline, variant.learning = None, None
            changes += commands.restart_all(old, state, [variant], "redefined")
        _keep_learning(match, state, name)
        if variant.baseline is not None:
            changes += _succeed(old, new, state, name, successors[variant.baseline])
    return changes


def extend(line: Line, state: LineState, name: str, version: int) -> list[Change]:
    """Chart the variant with a successor that has learned its new measurements."""
    variant = state.variants[name]
    variant.learning = variant.problem = state.due = None
    return _succeed(line, line, state, name, version)


def cancel_relearn(line: Line, state: LineState, name: str | None) -> list[Change]:
    """Stay with the baseline in use, for one variant or for all."""
    chosen = [
        each
        for each, variant in state.variants.items()
        if name in (None, each) and variant.baseline is not None and is_relearning(variant)
    ]
    if not chosen:
        subject = "this line" if name is None else f'the variant "{name}"'
        raise ValueError(f"{subject} is not relearning beside a baseline in use")
    for each in chosen:
        state.variants[each].learning = state.variants[each].problem = None
        if state.due is not None and state.due.variant == each:
            state.due = None
        learn_what_is_new(line, state, each)
    return []


def is_relearning(variant: VariantState) -> bool:
    """Whether it is learning the whole line, and not just its new measurements."""
    return variant.learning is not None and not variant.learning.only


def learn_what_is_new(line: Line, state: LineState, name: str) -> None:
    """Set out to learn the measurements that the variant's baseline has not, or not for good."""
    variant, definition = state.variants[name], line.definition
    assert variant.baseline is not None
    spans = spans_of(definition, line.baselines[variant.baseline])
    provisional = [span for span in spans if span.alarms]
    variant.provisional = sorted(
        definition.column_of[m] for s in provisional for m in s.measurements
    )
    variant.learned_under = [opened for span in provisional for opened in span.alarms]
    if variant.learning is None and (columns := unlearned(definition, spans)):
        variant.learning = learning_from(definition, state.position + 1, columns)


def _succeed(old: Line, new: Line, state: LineState, name: str, version: int) -> list[Change]:
    variant, match = state.variants[name], Match(old.definition, new.definition)
    assert variant.baseline is not None
    was, now = old.baselines[variant.baseline], new.baselines[version]
    before, after = (
        {line.definition.column_of[m]: span.first for span in spans for m in span.measurements}
        for line, spans in (
            (old, spans_of(old.definition, was)),
            (new, spans_of(new.definition, now)),
        )
    )
    given = not before or not after
    columns = {
        i: j
        for i, j in match.columns.items()
        if given
        or before.get(i, 0) == after.get(j)
        or new.definition.measurements[j].type == "companion"
    }
    watches = Watch(old.definition, was, name, variant), Watch(new.definition, now, name, variant)
    changes = hand_over(*watches, state, match, columns)
    variant.baseline = version
    learn_what_is_new(new, state, name)
    return list(changes)


def _keep_learning(match: Match, state: LineState, name: str) -> None:
    """What is being learned goes on, unless there is now more to learn than has been gathered."""
    variant, old, new = state.variants[name], match.old, match.new
    learning = variant.learning
    if learning is not None and not match.added and new.learns:
        only = [match.columns[column] for column in learning.only if column in match.columns]
        if only or not learning.only:
            stages = {
                new.stage_of[after]: old.stage_of[before]
                for before, after in match.columns.items()
                if not only or after in only
            }
            learning.only = only
            learning.readings, learning.began = (
                [counts[stages[s]] if s in stages else 0 for s in range(len(new.stages)) if counts]
                for counts in (learning.readings, learning.began)
            )
            return
    whole = new.learns and (variant.baseline is None or is_relearning(variant))
    variant.learning = learning_from(new, state.position + 1) if whole else None
    variant.problem = None
    if state.due is not None and state.due.variant == name:
        state.due = None
