"""Two real faults on one line, as each kind of target and a shelf see them."""

import json

from tests.api import KNOWN, products
from tests.app.notify.plant import add_target, all_sent
from tests.broker import Mosquitto
from tests.receivers import Receiver
from tests.servers import wait_until

LINE = KNOWN | {
    "stages": [
        {"name": "saw", "measurements": [{"name": "s", "matters": 100}]},
        {"name": "mill", "measurements": [{"name": "m", "matters": 100}]},
        {"name": "drill", "measurements": [{"name": "d", "matters": 100}]},
    ]
}


def test_each_alarm_of_a_line_is_told_shelved_and_ended_by_itself(api, receiver, tmp_path):
    with (
        Receiver() as alertmanager,
        Mosquitto(tmp_path) as broker,
        broker.client("stagewatch/hood/state") as lamp,
    ):

        def lit():
            return lamp.received and [
                a["id"] for a in json.loads(lamp.received[-1].payload)["alarms"]
            ]

        def firing():
            alerts = alertmanager.messages(1)[-1]
            return [int(each["labels"]["alarm"]) for each in alerts if "endsAt" not in each]

        def both_show(*alarms):
            wait_until(lambda: lit() == firing() == [alarm["id"] for alarm in alarms])

        api.define()
        add_target(api, receiver.url, events=["alarm.standing", "alarm.cleared"])
        add_target(api, alertmanager.url, "alerts", kind="alertmanager")
        add_target(api, broker.url, "lamp", kind="mqtt")
        api.feed(products(20) + products(80, 21, mill=8) + products(10, 101, mill=8, drill=8))
        mill, drill = api.alarms()
        assert (mill["stages"], drill["stages"]) == (["mill"], ["drill"])
        both_show(mill, drill)
        (standing,) = receiver.messages(1)
        assert (standing["type"], standing["alarm"]["id"]) == ("alarm.standing", mill["id"])

        api.ok("POST", "/v1/lines/hood/shelve", {"stage": "mill", "duration": "1h"})
        both_show(drill)
        assert [len(alarm["actions"]) for alarm in api.alarms()] == [1, 0]
        api.post("/v1/lines/hood/unshelve", json={"stage": "mill"})
        both_show(mill, drill)

        api.feed(products(40, 111, mill=8))
        both_show(mill)
        assert receiver.messages(2)[1]["alarm"]["id"] == drill["id"]


def test_an_alarm_that_comes_to_matter_reaches_the_engineer_on_call(api, receiver, settings):
    add_target(api, receiver.url, min_priority="high")
    api.define(LINE)
    api.feed(products(20) + products(30, 21, mill=8))
    (alarm,) = api.alarms()
    assert alarm["priority"] == "low"
    all_sent(settings.database_url)
    assert receiver.attempts == []

    mill = {"name": "mill", "measurements": [{"name": "m", "matters": 1}]}
    api.define(LINE | {"stages": [LINE["stages"][0], mill, LINE["stages"][2]]})
    api.feed(products(40, 51, mill=8))
    first = receiver.messages(1)[0]
    assert (first["type"], first["alarm"]["priority"]) == ("alarm.opened", "high")
    assert first["alarm"]["id"] == alarm["id"]
