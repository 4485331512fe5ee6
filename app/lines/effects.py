"""What a new definition would do to a running line, in words for whoever is about to save it."""

from typing import TypedDict

from app.log.live import LiveLine
from app.monitoring.commands import must_relearn
from app.monitoring.definition import LineDefinition


class Effect(TypedDict):
    text: str
    warning: bool


def effects(live: LiveLine, new: LineDefinition) -> list[Effect]:
    if must_relearn(live.definition, new):
        return [Effect(text="The line learns again, and its active alarms clear.", warning=True)]
    return [Effect(text="Baselines and alarms stay as they are.", warning=False)]
