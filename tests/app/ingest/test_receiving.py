import gzip
import json
import re
import zlib

import pytest

from app.ingest import receiving
from app.log import advancing, draft
from tests.api import KNOWN, UNHURRIED, by_station, diagnoses, offline, products

URL = "/v1/lines/hood/measurements"


@pytest.fixture
def api(worker):
    api = worker(max_body_bytes=200_000)
    api.define(UNHURRIED)
    return api


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_however_the_rows_are_split_the_alarms_are_those_of_analyze(api, size):
    api.define()
    rows = by_station(products(25) + products(15, 26, mill=6) + products(50, 41))
    replies = [api.feed(rows[at : at + size]) for at in range(0, len(rows), size)]
    alarms = api.alarms()
    assert diagnoses(alarms) == offline(KNOWN, rows)
    (alarm,) = alarms
    during = range(alarm["opened"]["position"] - size, alarm["cleared"]["position"])
    for at, reply in zip(range(0, len(rows), size), replies, strict=True):
        assert reply["alarms"] == ([alarm["id"]] if at in during else [])


def test_a_batch_sent_newest_first_gives_the_alarms_of_the_sorted_batch(api):
    api.define()
    rows = products(30) + products(20, 31, mill=6)
    api.feed(rows[::-1])
    assert diagnoses(api.alarms()) == offline(KNOWN, rows) != []


def test_one_bad_row_in_a_thousand_is_reported_and_kept_once(api):
    rows = products(1000)
    rows[411]["time"] = "yesterday"
    reply = api.feed(rows)
    assert (reply["accepted"], [each["row"] for each in reply["rejected"]]) == (999, [412])
    assert api.feed(rows) == reply | {"accepted": 0, "duplicates": 999}
    (kept,) = api.ok("GET", "/v1/lines/hood/rejected")["rejected"]
    assert kept["reason"] == reply["rejected"][0]["reason"]
    assert "yesterday" in kept["reason"]
    assert "P412" in kept["raw"]


def test_with_no_usable_row_the_reply_is_a_problem_that_lists_them(api):
    reply = api.post(URL, json=[{"product": "P1", "s": None}, {"product": "P2", "q": 1}])
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    assert [each["row"] for each in reply.json()["rejected"]] == [1, 2]
    page = api.ok("GET", "/v1/lines/hood/rejected", limit=1)
    rest = api.ok("GET", "/v1/lines/hood/rejected", limit=1, cursor=page["next"])
    assert [p["rejected"][0]["row"] for p in (page, rest)] + [rest["next"]] == [2, 1, None]
    for body in (b"", b"[]", b"\xff\x00\x01"):
        assert api.post(URL, content=body).status_code == 422


def test_an_unknown_field_is_named_once_with_the_name_that_is_near(api):
    api.define({"stages": [{"name": "saw", "measurements": ["weight", "length"]}]})
    reply = api.feed([{"product": n, "length": 1, "wieght": 2} for n in range(5)])
    (warning,) = reply["warnings"]
    assert '"wieght"' in warning
    assert 'did you mean "weight"' in warning
    assert api.line()["unknown_fields"] == {"wieght": "weight"}


def test_zipped_and_chunked_bodies_are_read(api):
    bodies = [json.dumps(products(300, first)).encode() for first in (1, 301, 601, 901, 1201)]
    half = len(bodies[3]) // 2
    for content, encoding in [
        (gzip.compress(bodies[0]), "gzip"),
        (gzip.compress(bodies[1]), "identity"),
        (zlib.compress(bodies[2]), "deflate"),
        (gzip.compress(bodies[3][:half]) + gzip.compress(bodies[3][half:]), "GZIP"),
        (iter([bodies[4][:half], bodies[4][half:]]), "identity"),
    ]:
        reply = api.post(URL, content=content, headers={"Content-Encoding": encoding})
        assert reply.json()["accepted"] == 300


def test_bodies_past_the_limit_or_damaged_are_refused_by_name(api):
    zipped = gzip.compress(json.dumps(products(50)).encode())
    for content, encoding, status, cause in [
        (b" " * 200_001, "identity", 413, "max_body_bytes"),
        (iter([b" " * 150_000] * 2), "identity", 413, "max_body_bytes"),
        (gzip.compress(b" " * 5_000_000), "gzip", 413, "unzipped"),
        (zipped[:-20], "gzip", 400, "cut short"),
        (b"{}", "gzip", 400, "cannot be unzipped"),
        (zipped, "br", 415, '"br"'),
    ]:
        reply = api.post(URL, content=content, headers={"Content-Encoding": encoding})
        assert (reply.status_code, cause in reply.json()["detail"]) == (status, True)
    assert api.line()["position"] == 0


def test_observers_hear_of_each_committed_request(api):
    heard = []
    api.runtime.observers.append(heard.append)
    api.feed(products(2))
    api.feed([*products(2), *products(3, 3), {"product": "empty"}])
    assert [(h.line, h.accepted, h.duplicates, h.rejected) for h in heard] == [
        ("hood", 2, 0, 0),
        ("hood", 3, 2, 1),
    ]
    assert all(h.seconds > 0 for h in heard)


def test_a_request_is_read_with_the_definition_that_another_worker_has_just_put(api, worker):
    api.feed(products(1))
    worker().define({"stages": [{"name": "wash", "measurements": ["w"]}]})
    assert api.feed({"product": "P2", "w": 1})["accepted"] == 1


def test_a_refused_request_leaves_its_key_free(api):
    headers = {"Idempotency-Key": "a"}
    assert api.post(URL, json={"product": "P1"}, headers=headers).status_code == 422
    assert api.post(URL, json={"product": "P1", "s": 1}, headers=headers).json()["accepted"] == 1


def test_a_batch_that_is_older_than_what_is_charted_gets_a_warning(api):
    early, late = products(5), products(5, 6)
    assert api.feed(late)["warnings"] == []
    (warning,) = api.feed(early[:3] + late)["warnings"]
    assert "older than those already charted, and charted after them: 3;" in warning
    assert api.feed(early[:3])["warnings"] == []
    assert api.feed({"product": "P1", "time": early[0]["time"] + 1, "d": 1})["warnings"] == []


def test_the_route_answers_the_same_without_its_shortcut(api, monkeypatch):
    quick = api.feed(products(3))
    monkeypatch.setattr(receiving, "_PATH", re.compile("none"))
    assert api.feed(products(3, 4)) == quick


def test_events_past_what_a_commit_takes_are_left_to_later_ones(api, monkeypatch):
    monkeypatch.setattr(draft, "EVENT_BYTES", 0)
    monkeypatch.setattr(advancing, "PAGE", 25)
    api.define()
    rows = products(20) + products(15, 21, mill=7) + products(60, 36) + products(15, 96, saw=7)
    reply = api.feed(rows)
    assert diagnoses(api.alarms()) == offline(KNOWN, rows)
    assert (reply["alarms"], reply["warnings"]) == ([a["id"] for a in api.alarms()], [])
    assert int(api.sql("SELECT count(DISTINCT xmin::text) FROM events")[0]) > 1


@pytest.mark.parametrize("names", [["x,NULL", "{a,b}", "ü'"], ['a"b', "c\\", "a\\nb"]])
def test_text_is_stored_as_it_came_whatever_it_means_in_an_array(api, names):
    api.define(UNHURRIED | {"label_fields": ["shift"]})
    rows = [{"product": name, "labels": {"shift": name}, "values": {"s": 1}} for name in names]
    api.feed([*rows, {"values": {"s": 2}}])
    stored = [(each["product"], each["labels"].get("shift")) for each in api.stored()]
    assert stored == [*((name, name) for name in names), (None, None)]
