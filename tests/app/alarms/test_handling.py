import pytest

from app.monitoring.alarms.record import AlarmChange
from tests.api import LEARNED, products


@pytest.fixture
def alarm(api):
    api.define()
    (number,) = api.feed(products(20) + products(15, 21, drill=7))["alarms"]
    return f"/v1/alarms/{number}"


def test_an_acknowledgement_is_kept_listed_and_announced_once(api, worker, alarm):
    body = {"by": "night shift", "comment": "<b>on my way</b>"}
    acknowledged = api.ok("POST", f"{alarm}/ack", body)
    assert acknowledged["acknowledged"].items() >= body.items()
    assert api.ok("POST", f"{alarm}/ack", body) == acknowledged
    other = worker()
    other.feed(products(5, 36, drill=7))
    later = other.ok("GET", alarm)
    assert later["acknowledged"] == acknowledged["acknowledged"]
    assert [action["type"] for action in later["actions"]] == ["acknowledged"]
    (event,) = [event for event in api.events() if event["type"] == "alarm.acknowledged"]
    assert event["alarm"] == acknowledged


def test_a_newly_named_stage_asks_for_acknowledgement_again(api, alarm):
    api.ok("POST", f"{alarm}/ack", {"by": "night shift"})
    api.feed(products(15, 36, drill=7, saw=8))
    now = api.ok("GET", alarm)
    assert ("saw" in now["stages"], now["acknowledged"], len(now["actions"])) == (True, None, 1)
    asked = [event for event in api.events() if event.get("new_stage")][-1]
    assert (asked["type"], asked["alarm"]["acknowledged"]) == ("alarm.updated", None)
    assert api.ok("POST", f"{alarm}/ack", {"by": "night shift"})["acknowledged"]


def test_a_cause_and_a_false_alarm_are_recorded_and_change_no_chart(api, alarm):
    api.ok("POST", f"{alarm}/cause", {"by": "fitter", "cause": "worn bit", "action": "replaced"})
    marked = api.ok("POST", f"{alarm}/false-alarm")
    assert [(a["type"], a.get("cause")) for a in marked["actions"]] == [
        ("explained", "worn bit"),
        ("false_alarm", None),
    ]
    assert marked["cleared"] is None
    assert [event["type"] for event in api.events()[-2:]] == [
        "alarm.explained",
        "alarm.false_alarm",
    ]


def test_repaired_restarts_the_charts_and_replay_honours_it(api, alarm):
    repaired = api.ok("POST", f"{alarm}/repaired", {"by": "fitter"})
    assert (repaired["cleared"]["position"], repaired["cleared_by"]) == (35, "repaired")
    assert repaired["stages"] == ["drill"]
    last = api.events()[-1]
    assert (last["type"], last["alarm"]) == ("alarm.cleared", repaired)
    assert api.feed(products(10, 36))["alarms"] == []
    (second,) = api.feed(products(10, 46, saw=8))["alarms"]
    api.ok("POST", f"{alarm}/repaired", {"by": "someone late"})
    assert api.line()["alarm"] == second
    ends = [
        c.position for c in api.replayed()[1] if isinstance(c, AlarmChange) and c.type == "cleared"
    ]
    assert ends == [35]


def test_the_new_normal_is_learned(api):
    api.define(LEARNED)
    api.feed(products(100) + products(20, 101, mill=8))
    accepted = api.ok("POST", f"/v1/alarms/{api.line()['alarm']}/new-normal", {"by": "quality"})
    assert (accepted["cleared_by"], api.line()["status"]) == ("relearn", "learning")
    api.feed(products(105, 121, mill=8))
    line = api.line()
    assert (line["baseline"]["version"], line["alarm"]) == (2, None)


def test_actions_that_cannot_be_taken_say_why_and_leave_no_trace(api, alarm):
    for path, body, status, cause in [
        (f"{alarm}/ack", {}, 422, "by"),
        (f"{alarm}/ack", {"by": " "}, 422, "by"),
        (f"{alarm}/ack", {"by": "a\0"}, 422, "NUL"),
        (f"{alarm}/ack", {"by": "a", "coment": "x"}, 422, "coment"),
        (f"{alarm}/cause", {"by": "a"}, 422, "give a cause"),
        (f"{alarm}/new-normal", None, 409, "given model"),
        ("/v1/alarms/99/ack", {"by": "a"}, 404, "no alarm 99"),
    ]:
        reply = api.post(path, json=body)
        assert (reply.status_code, cause in reply.json()["detail"]) == (status, True), reply.text
    assert "Content-Type" in api.post(f"{alarm}/ack", data={"by": "a"}).json()["detail"]
    assert api.ok("GET", alarm)["actions"] == []
    assert api.line()["alarm"] is not None
