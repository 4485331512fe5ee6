"""A change never blinds the line."""

import numpy as np

from app.monitoring.codec import encode_state
from tests.api import KNOWN, LEARNED, STAGES, UNHURRIED, products
from tests.servers import wait_until

LINE = LEARNED | {"arl0": 20_000}
WITH_GAUGE = LINE | {"stages": [*STAGES, {"name": "wash", "measurements": ["w"]}]}


def gauged(count, first, wash=0, **shifts):
    """With a gauge that shows whatever the last stage passes on."""
    rows, noise = products(count, first, **shifts), np.random.default_rng(first + 1)
    for row in rows:
        row["values"]["w"] = round(row["values"]["d"] + wash + noise.normal(), 4)
    return rows


def told(api):
    return [(alarm["stages"], alarm["cleared_by"]) for alarm in api.alarms()]


def replays_alike(api):
    def encoded(live):
        return encode_state(live.charting.state)

    held = api.run(api.runtime.writer.inspect, api.run(api.runtime.head, "hood"), encoded)
    return encode_state(api.replayed()[0]) == held


def test_a_gauge_added_under_alarm_is_monitored_and_is_not_blamed_for_the_repair(api):
    api.define(LINE)
    api.feed(products(120) + products(10, 121, mill=8))
    line = api.define(WITH_GAUGE)
    assert (line["must_relearn"], line["status"]) == (False, "monitoring")
    assert line["learning"]["measurements"] == ["w"]

    api.feed(gauged(250, 131, mill=8))
    assert (told(api), api.line()["learning"]) == ([(["mill"], None)], None)
    api.feed(gauged(15, 381, mill=8, wash=8) + gauged(40, 396, mill=8))
    assert told(api) == [(["mill"], None), (["wash"], "evidence")]

    api.feed(gauged(200, 436))
    assert (told(api)[0], len(told(api)), api.line()["learning"]) == (
        (["mill"], "evidence"),
        2,
        None,
    )
    api.feed(gauged(15, 636, wash=8))
    assert told(api)[2:] == [(["wash"], None)]
    assert api.alarms()[0]["onset"]["position"] == 121
    assert replays_alike(api)


def test_an_alarm_outlives_a_rename_and_a_removal_but_not_its_own_measurement(api):
    rows = products(120) + products(70, 121, mill=8)
    api.define(LINE)
    api.feed(rows)
    api.ok("POST", "/v1/lines/hood/shelve", {"stage": "mill", "duration": "1h"})
    api.ok("POST", "/v1/alarms/1/ack", {"by": "Jo"})
    gap = {"name": "gap", "renamed_from": "m"}
    milling = {"name": "milling", "renamed_from": "mill", "measurements": [gap]}
    api.define(LINE | {"stages": [STAGES[0], milling, STAGES[2]]})
    for row in rows:
        row["values"]["gap"] = row["values"].pop("m")
    assert api.feed(rows)["duplicates"] == 190
    assert api.ok("GET", "/v1/shelves")["shelves"][0]["stage"] == "milling"

    api.define(LINE | {"stages": [{"name": "milling", "measurements": ["gap"]}, STAGES[2]]})
    later = [row["values"] for row in products(150, 191, mill=8)]
    api.feed([{"gap": values["m"], "d": values["d"]} for values in later])
    (alarm,) = api.alarms()
    assert (alarm["stages"], alarm["cleared"], alarm["acknowledged"]["by"]) == (
        ["milling"],
        None,
        "Jo",
    )
    assert alarm["sentence"].startswith("milling: gap up")
    assert api.stored()[0]["values"] == rows[0]["values"]

    assert api.define(LINE | {"stages": STAGES[2:]})["status"] == "monitoring"
    assert told(api) == [(["milling"], "redefined")]
    assert replays_alike(api)


def test_other_monitors_on_a_given_model_keep_a_fresh_alarm_until_it_is_over(api):
    api.define()
    api.feed(products(30) + products(8, 31, mill=6))
    api.define(KNOWN | {"monitors": [{"chart": "fdr-cusum"}]})
    api.feed(products(30, 39, mill=6))
    assert (told(api), api.alarms()[0]["onset"]["position"]) == ([(["mill"], None)], 31)
    api.feed(products(60, 69))
    assert told(api) == [(["mill"], "evidence")]


def test_a_notice_lasts_through_a_change_for_as_long_as_it_is_true(api):
    def line(usl, **keys):
        saw = {"name": "saw", "measurements": [{"name": "s", "usl": usl}]}
        return UNHURRIED | {"stages": [saw], "variant_field": "type", **keys}

    def ended():
        notices = [event["notice"] for event in api.events() if "notice" in event]
        return [notice["kind"] for notice in notices if not notice["active"]]

    api.define(line(1))
    api.feed([{"s": 2, "type": f"T{number}"} for number in range(40)])
    assert api.define(line(1, arl0=200, timezone="Asia/Tokyo"))["must_relearn"] is False
    assert (ended(), api.line()["variants"]["T0"]["learning"]["products"]) == ([], 1)
    api.define(line(3))
    assert ended() == ["out_of_spec"]
    wait_until(
        lambda: (
            [n["kind"] for n in api.ok("GET", "/v1/notices")["notices"]] == ["too_many_variants"]
        )
    )
    api.define(line(3, variant_field="family"))
    wait_until(lambda: api.ok("GET", "/v1/notices")["notices"] == [])
