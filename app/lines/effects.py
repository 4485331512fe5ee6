"""What a new definition would do to a running line, in words for whoever is about to save it."""

from collections.abc import Iterator, Sequence
from typing import TypedDict

from app.log.live import LiveLine
from app.monitoring.changing.matching import Match
from app.monitoring.commands import must_relearn
from app.monitoring.definition import LineDefinition
from app.monitoring.state import LineState

_LISTED = 5


class Effect(TypedDict):
    text: str
    warning: bool


def effects(live: LiveLine, new: LineDefinition) -> list[Effect]:
    state = live.charting.state if live.charting else None
    return [Effect(text=t, warning=w) for t, w in _effects(Match(live.definition, new), state)]


def _effects(match: Match, state: LineState | None) -> Iterator[tuple[str, bool]]:
    old, new = match.old, match.new
    wanted = f"{new.baseline.learn_from:,}"
    if not must_relearn(old, new):
        yield "Baselines and alarms stay as they are.", False
        return
    gone = [m.name for m in old.measurements if m.name not in match.measurements]
    if state is None or match.starts_afresh:
        blind = f", and nothing is monitored for the next {wanted} products" if new.learns else ""
        yield f"The baselines are dropped{blind}.", True
        if state is not None and state.alarms:
            learned = " A fault that lasts will be learned as normal." if new.learns else ""
            yield f"The active alarms clear.{learned}", True
    elif all(variant.baseline is None for variant in state.variants.values()):
        yield "Learning starts again." if match.added else "Learning goes on.", bool(match.added)
    else:
        yield "Monitoring goes on, with baselines that are fitted again from what is stored.", False
        named = {f.measurement for alarm in state.alarms for f in alarm.findings if not f.ended}
        if ending := [name for name in gone if name in named]:
            yield f"The active alarm on {_listed(ending)} clears, though the fault may last.", True
        if named.difference(gone):
            yield "The other active alarms stay." if ending else "The active alarms stay.", False
        if match.added and new.learns:
            yield f"{_listed(match.added)} will be monitored after {wanted} readings.", False
    if (removed := [name for name in gone if name not in new.column_of]) and match.added:
        yield (
            f"{_listed(removed)} is removed, and {_listed(match.added)} is new. If that is one "
            "measurement under a new name, give it renamed_from to keep its history.",
            True,
        )
    elif removed:
        yield f"{_listed(removed)} is no longer stored. Its past readings stay.", False


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(f'"{name}"' for name in names[:_LISTED]) + more
