from datetime import UTC, datetime

import pytest

from app.events.stream import moment
from app.notify.conditions import Messenger, Shelf


def alarm(kind, *stages):
    cleared = {"position": 9} if kind == "cleared" else None
    return {"type": f"alarm.{kind}", "alarm": {"id": 7, "stages": stages, "cleared": cleared}}


def notice(stage, active=True):
    return {"type": "notice.silent", "notice": {"kind": "silent", "stage": stage, "active": active}}


def unshelved(stage):
    return {"type": "line.unshelved", "action": {"stage": stage}}


def shelf(stage, first, last=None, until=100):
    return Shelf(stage, first, last, datetime.fromtimestamp(until, UTC))


OPENED, CLEARED = alarm("opened", "mill"), alarm("cleared", "mill")

# Event number n happens n seconds after 1970.
CASES = {
    "a shelf on another stage": ([shelf("saw", 0)], [OPENED, CLEARED], ["1 opened", "2 cleared"]),
    "come and gone under a shelf": (
        [shelf("mill", 0, 3)],
        [OPENED, CLEARED, unshelved("mill")],
        [],
    ),
    "heard of, so its end is heard": (
        [shelf(None, 2)],
        [OPENED, alarm("acknowledged", "mill"), CLEARED],
        ["1 opened", "3 cleared"],
    ),
    "spreads beyond the shelf": (
        [shelf("mill", 0, 3)],
        [OPENED, alarm("updated", "mill", "saw"), unshelved("mill")],
        ["2 opened"],
    ),
    "outlasts the shelf": (
        [shelf("mill", 0, 2)],
        [OPENED, unshelved("mill"), CLEARED],
        ["2 opened after", "3 cleared"],
    ),
    "began before the shelf and outlasts it": (
        [shelf(None, 2, 3)],
        [OPENED, alarm("updated", "mill"), unshelved(None)],
        ["1 opened", "3 updated after"],
    ),
    "waits for the last shelf over it": (
        [shelf(None, 0, 2), shelf("mill", 0, 3)],
        [OPENED, unshelved(None), unshelved("mill")],
        ["3 opened after"],
    ),
    "two shelves run out together": (
        [shelf("mill", 0, 2, until=1.5), shelf("saw", 0, 3, until=1.5)],
        [alarm("opened", "saw", "mill"), unshelved("mill"), unshelved("saw")],
        ["2 opened after"],
    ),
    "the shelf's time is up, though no event says so yet": (
        [shelf(None, 0, until=0.5)],
        [OPENED],
        ["1 opened"],
    ),
    "notices": (
        [shelf("mill", 0, 4)],
        [notice("mill"), notice("saw"), notice("saw", False), unshelved("mill")],
        ["2 silent", "3 silent", "4 silent after"],
    ),
    "a notice of the whole line": ([shelf("mill", 0)], [notice(None)], ["1 silent"]),
}


@pytest.mark.parametrize(("shelves", "events", "expected"), CASES.values(), ids=CASES)
def test_what_targets_hear(shelves, events, expected):
    messenger = Messenger({}, shelves)
    heard = [
        f"{message['id']} {message['type'].partition('.')[2]}"
        + " after" * ("after_shelf" in message)
        for number, event in enumerate(events, start=1)
        for message in messenger.hear(event | {"id": number, "time": moment(number)})
        if not message["type"].startswith("line.")
    ]
    assert heard == expected
