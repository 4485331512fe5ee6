import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from socket import SO_ERROR, SOL_SOCKET

import pytest
from starlette.testclient import WebSocketDenialResponse
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from app.events import feature, hub
from app.events.stream import append_event
from tests.api import KNOWN, STAGES, UNHURRIED, products
from tests.servers import wait_until


def note(api, line="hood", count=1):
    async def append():
        for _ in range(count):
            async with api.runtime.database.transaction() as connection:
                await append_event(connection, line, "note", {})
                await asyncio.sleep(0.001)
            api.runtime.hub.announce()

    api.run(append)


def test_a_subscriber_on_another_worker_follows_an_alarm_from_opening_to_clearing(worker):
    one, two = worker(), worker()
    for line in ("hood", "other"):
        one.define(KNOWN, line)
    with two.subscribe("line=hood") as socket:
        one.feed(products(10, saw=8), "other")
        one.feed(products(20) + products(15, 21, mill=7) + products(80, 36))
        events = [socket.receive_json()]
        while events[-1]["type"] != "alarm.cleared":
            events.append(socket.receive_json())
    assert events[0]["type"] == "alarm.opened"
    assert {event["type"] for event in events[1:-1]} <= {"alarm.updated"}
    assert [events[-1]["alarm"]] == one.alarms()
    assert events == [event for event in one.events() if event["line"] == "hood"]


def test_resuming_gives_no_gap_and_no_repeat_while_others_write(worker, monkeypatch):
    monkeypatch.setattr(hub, "_RECENT", 10)
    monkeypatch.setattr(hub, "PAGE", 7)
    workers = [worker(), worker()]
    workers[0].define(UNHURRIED)
    note(workers[0], count=30)
    seen = [0]
    with ThreadPoolExecutor(4) as pool:
        writing = [pool.submit(note, each, count=30) for each in workers * 2]
        for turn in range(6):
            with workers[turn % 2].subscribe(f"after={seen[-1]}") as socket:
                seen += [socket.receive_json()["id"] for _ in range(25)]
    assert [each.exception() for each in writing] == [None] * 4
    assert seen == list(range(151))


def test_without_a_cursor_or_with_one_from_the_future_only_new_events_come(api):
    api.define(UNHURRIED)
    note(api, count=2)
    with api.subscribe("") as fresh, api.subscribe("after=99") as ahead:
        note(api)
        assert fresh.receive_json()["id"] == ahead.receive_json()["id"] == 3


def test_a_quiet_stream_has_heartbeats_that_carry_the_cursor(api, monkeypatch):
    monkeypatch.setattr(feature, "HEARTBEAT_SECONDS", 0.05)
    api.define(UNHURRIED, "other")
    note(api, "other", 2)
    with api.subscribe("line=hood") as socket:
        assert [socket.receive_json() for _ in "12"] == [{"type": "heartbeat", "after": 2}] * 2


def test_a_reader_that_takes_nothing_is_cut_off_and_can_resume(api, port, monkeypatch):
    monkeypatch.setattr(feature, "SLOW_SECONDS", 0.05)
    api.define(UNHURRIED)
    api.sql(
        "INSERT INTO events (id, line, type, body) SELECT n, 'hood', 'note',"
        " json_build_object('text', repeat('x', 200000)) FROM generate_series(1, 150) n",
        "UPDATE event_counter SET last_id = 150",
    )
    url, seen = f"ws://127.0.0.1:{port}/v1/events?after=", []
    with connect(f"{url}0", proxy=None, compression=None, max_queue=1) as stuck:
        wait_until(lambda: api.runtime.hub.subscribers == 0)
        wait_until(lambda: stuck.socket.getsockopt(SOL_SOCKET, SO_ERROR))  # reset
        with suppress(ConnectionClosed):
            while True:
                seen.append(json.loads(stuck.recv(30))["id"])
    assert len(seen) < 100
    monkeypatch.setattr(feature, "SLOW_SECONDS", 60)
    with connect(f"{url}{seen[-1]}", proxy=None, compression=None) as resumed:
        seen += [json.loads(resumed.recv(30))["id"] for _ in range(150 - len(seen))]
    assert seen == list(range(1, 151))


def test_subscribers_past_the_limit_or_with_a_bad_query_are_refused(worker):
    api = worker(max_subscribers=1)

    def refusal(query):
        with pytest.raises(WebSocketDenialResponse) as denied, api.subscribe(query):
            pass
        return denied.value.status_code, denied.value.json()["detail"].split()[-1]

    with api.subscribe():
        assert refusal("") == (429, "(max_subscribers)")
    wait_until(lambda: api.runtime.hub.subscribers == 0)
    assert refusal("after=x")[0] == refusal("line=%00")[0] == 422


def test_readings_out_of_specification_are_one_notice_even_while_learning(api):
    saw = {"name": "saw", "measurements": [{"name": "s", "usl": 50}]}
    api.define(UNHURRIED | {"stages": [saw, *STAGES[1:]]})
    api.feed(products(5) + products(3, 6, saw=100))
    api.feed(products(3, 9, saw=100))
    (event,) = api.events()
    assert (event["type"], event["line"]) == ("notice.out_of_spec", "hood")
    assert event["notice"].items() >= {"product": "P6", "stage": "saw", "active": True}.items()
    assert api.alarms() == []
