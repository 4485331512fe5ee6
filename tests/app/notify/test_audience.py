from types import SimpleNamespace

import pytest

from app.notify.audience import let_through
from tests.app.notify.plant import LIMITED, add_target, all_sent, break_mill, repair
from tests.servers import wait_until


def event(words):
    kind, number, *priority = words.split()
    if kind == "notice":
        return {"id": 1, "line": "hood", "type": "notice.notice", "notice": {}}
    alarm = {"id": int(number), "cleared": {} if kind == "cleared" else None}
    alarm |= {"priority": priority[0]} if priority else {}
    return {"id": 1, "line": "hood", "type": f"alarm.{kind}", "alarm": alarm}


@pytest.mark.parametrize(
    ("least", "events", "expected"),
    [
        ("low", "opened 1 low, standing 1 low, notice 0", "opened standing notice"),
        ("normal", "opened 1 low, opened 2, notice 0, cleared 1 low", "- opened notice -"),
        ("high", "opened 1, notice 0, cleared 1", "- - -"),
        ("high", "opened 1 low, updated 1 high, standing 1 high", "- opened standing"),
        ("high", "opened 1 low, standing 1 high", "- opened"),
        ("high", "opened 1 high, updated 1 low, cleared 1 low", "opened updated cleared"),
        ("high", "opened 1 high, opened 2 low, cleared 2 low, cleared 1", "opened - - cleared"),
    ],
)
def test_what_a_least_priority_lets_through(least, events, expected):
    target = SimpleNamespace(id=3, lines=None, after_event=0, min_priority=least, after=None)
    told = set()
    passed = [let_through(target, event(each), told) for each in events.split(", ")]
    assert [each["type"].partition(".")[2] if each else "-" for each in passed] == expected.split()


def test_an_alarm_escalates_once_if_it_stays_unacknowledged_and_unshelved(worker, receiver):
    api, _ = worker(), worker()
    add_target(api, receiver.url, after="10m", events=["alarm.*", "notice.*"])
    alarms = {}
    for line in ("seen", "shelved", "recent", "missed"):
        api.define(line=line)
        alarms[line] = break_mill(api, line)
    api.define(LIMITED, "doors")
    api.feed({"s": 101}, "doors")
    api.ok("POST", f"/v1/alarms/{alarms['seen']['id']}/ack", {"by": "night shift"})
    api.ok("POST", "/v1/lines/shelved/shelve", {"duration": "1h"})
    all_sent(api.runtime.settings.database_url)
    assert receiver.attempts == []

    api.sql(
        "UPDATE conditions SET unacknowledged_since = unacknowledged_since - CASE"
        " WHEN event ->> 'line' = 'recent' THEN interval '8 min' ELSE interval '10 min' END"
    )
    (message,) = receiver.messages(1)
    assert (message["type"], message["escalated"]) == ("alarm.opened", True)
    assert message["alarm"] == alarms["missed"]
    for line in ("seen", "recent", "missed"):
        repair(api, alarms[line])
    api.post("/v1/lines/shelved/unshelve")
    wait_until(lambda: len(receiver.accepted) == 4)
    all_sent(api.runtime.settings.database_url)
    assert sorted((each["line"], each["type"]) for each in receiver.messages()[1:]) == [
        ("missed", "alarm.cleared"),
        ("missed", "alarm.repaired"),
        ("shelved", "alarm.opened"),
    ]
    assert api.sql("SELECT alarm_id FROM heard") == [str(alarms["shelved"]["id"])]


def test_an_active_alarm_reaches_a_target_whose_least_priority_is_lowered(api, receiver, settings):
    add_target(api, receiver.url, min_priority="high")
    api.define()
    alarm = break_mill(api)
    all_sent(settings.database_url)
    assert receiver.attempts == []
    add_target(api, receiver.url, min_priority="normal")
    repair(api, receiver.messages(1)[0]["alarm"])
    assert receiver.types(3) == ["alarm.opened", "alarm.repaired", "alarm.cleared"]
    assert receiver.messages()[0]["alarm"] == alarm
