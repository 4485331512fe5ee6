import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.ingest.submitting import submit
from app.log import charting, intake, threads, writer
from app.log.jobs import Submission
from app.monitoring.codec import encode_state
from app.problem import Busy, Problem
from app.stores.postgres import json_text
from tests.api import KNOWN, UNHURRIED, by_station, diagnoses, offline, products
from tests.servers import wait_until


def together(api, requests):
    """Queue all the (line, rows) before the writer gets a turn."""

    async def send():
        sent = [submit(api.runtime, n, Submission(json_text(r).encode())) for n, r in requests]
        return await asyncio.gather(*sent, return_exceptions=True)

    return api.run(send)


def test_requests_that_wait_together_share_a_commit_across_lines(api):
    for line in "abc":
        api.define(UNHURRIED, line)
    rows = products(4)
    receipts = together(api, [(line, row) for row in rows for line in "abc"])
    assert [receipt.accepted for receipt in receipts] == [1] * 12
    assert api.sql("SELECT count(*), count(DISTINCT xmin::text) FROM arrivals") == ["12|1"]
    assert [arrival["product"] for arrival in api.stored("b")] == ["P1", "P2", "P3", "P4"]


def test_a_bad_request_or_a_retry_in_a_shared_commit_affects_no_other(api):
    api.define(UNHURRIED)
    first, second = products(2)
    good, bad, retry, gone, other = together(
        api, [("hood", first), ("hood", "?"), ("hood", first), ("none", first), ("hood", second)]
    )
    assert (good.accepted, retry.accepted, other.accepted) == (1, 0, 1)
    assert (bad.status, gone.status) == (422, 404)
    assert api.line()["position"] == 2


def test_a_line_that_is_found_deleted_in_a_shared_round_fails_no_other(worker):
    one, two = worker(), worker()
    one.define(UNHURRIED, "gone")
    one.feed({"product": "P1", "s": 1}, "gone")
    two.define(UNHURRIED | {"timezone": "Europe/Berlin"}, "gone")
    for line in ("gone", "kept"):  # loaded with the newest definition alone
        one.run(one.runtime.writer.forget, line)
        one.define(UNHURRIED | {"timezone": "Europe/Berlin"}, line)
    one.sql("DELETE FROM lines WHERE name = 'gone'")
    gone, kept = together(one, [(line, {"product": "P1", "m": 1}) for line in ("gone", "kept")])
    assert (gone.status, kept.accepted) == (404, 1)


def test_a_line_with_slow_steps_holds_up_no_other(api, monkeypatch):
    api.define(UNHURRIED | {"timezone": "Europe/Berlin"}, "slow")
    api.define(UNHURRIED)
    api.feed(products(1))
    monkeypatch.setattr(charting, "_SLOW_FOR_SECONDS", 600)
    with monkeypatch.context() as patch:
        patch.setattr(charting, "SLOW_STEP_SECONDS", -1)
        api.feed(products(1), "slow")
    real, released = charting.step, threading.Event()

    def held(line, *rest):
        assert line.definition.timezone == "UTC" or released.wait(20)
        return real(line, *rest)

    monkeypatch.setattr(charting, "step", held)
    with ThreadPoolExecutor(1) as pool:
        both = pool.submit(together, api, [(line, products(1, 2)) for line in ("slow", "hood")])
        wait_until(lambda: api.line()["position"] == 2)
        assert not both.done()
        released.set()
    assert [(each.accepted, each.draft.left_behind) for each in both.result()] == [(1, False)] * 2


def test_only_the_line_that_conflicts_is_redone(worker):
    one, two = worker(), worker()
    for line in "ab":
        one.define(UNHURRIED, line)
    two.feed(products(2)[0], "a")
    receipts = together(one, [("a", products(2)), ("b", products(2))])
    assert [(receipt.first, receipt.accepted) for receipt in receipts] == [(2, 1), (1, 2)]
    assert one.sql("SELECT count(*) FROM arrivals") == ["4"]


def test_workers_that_write_one_line_at_once_give_the_alarms_of_the_stored_order(worker):
    workers = [worker(), worker(), worker()]
    workers[0].define()
    rows = by_station(products(60) + products(25, 61, mill=6) + products(80, 86))
    with ThreadPoolExecutor(6) as pool:
        replies = list(
            pool.map(
                lambda at: workers[at // 5 % 3].feed(rows[at : at + 8]), range(0, len(rows), 5)
            )
        )
    assert sum(reply["accepted"] for reply in replies) == len(rows)
    stored = workers[1].stored()
    assert len(stored) == len(rows)
    in_order = [{"product": each["product"], "values": each["values"]} for each in stored]
    expected = [(a["opened"]["position"], a["history"]) for a in offline(KNOWN, in_order)]
    assert expected
    assert [(a["opened"]["position"], a["history"]) for a in workers[2].alarms()] == expected
    replayed = encode_state(workers[0].replayed()[0])
    for each in workers:
        head = each.run(each.runtime.head, "hood")
        look = lambda live: encode_state(live.charting.state)  # noqa: E731
        assert each.run(each.runtime.writer.inspect, head, look) == replayed


def test_past_the_limit_on_queued_work_requests_are_turned_away(worker):
    api = worker(max_queued=3)
    api.define(UNHURRIED)
    outcomes = together(api, [("hood", row) for row in products(5)])
    assert [isinstance(outcome, Busy) for outcome in outcomes] == [False] * 3 + [True] * 2
    assert "max_queued" in outcomes[-1].detail
    assert api.feed(products(1, 9))["accepted"] == 1


def test_a_commit_whose_answer_is_lost_is_safe_to_retry(api, monkeypatch):
    monkeypatch.setattr(charting, "SLOW_STEP_SECONDS", 600)  # a slow line commits differently
    api.define()
    rows = products(30) + products(20, 31, mill=6)
    api.feed(rows[:1])
    real = intake.commit

    async def unanswered(db, drafts):
        await real(db, drafts)
        raise ConnectionResetError

    with monkeypatch.context() as patch:
        patch.setattr(intake, "commit", unanswered)
        refused = api.post("/v1/lines/hood/measurements", json=rows[:40])
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "2")
    reply = api.feed(rows)
    assert (reply["accepted"], reply["duplicates"]) == (10, 40)
    assert diagnoses(api.alarms()) == offline(KNOWN, rows)
    assert [event["type"] for event in api.events()].count("alarm.opened") == 1


def test_a_statement_that_fails_for_one_line_costs_no_other(api):
    for line in "ab":
        api.define(UNHURRIED, line)
    api.sql("ALTER TABLE arrivals ADD CHECK (product <> 'P1')")
    failed, stored = together(api, [("a", products(1)), ("b", products(1, 2))])
    assert isinstance(failed, Exception)
    assert not isinstance(failed, Problem)
    assert stored.accepted == 1
    assert api.line("a")["position"] == 0


@pytest.mark.parametrize("failing_call", [1, 2])
def test_a_failing_monitor_is_shown_loses_nothing_and_stops_no_other_line(
    api, monkeypatch, failing_call
):
    api.define()
    api.define(KNOWN | {"timezone": "Europe/Berlin"}, "other")
    rows = products(30) + products(20, 31, mill=6)
    real, calls = charting.step, []

    def failing(line, state, *rest):
        result = real(line, state, *rest)  # the state is changed before it fails
        if line.definition.timezone == "UTC" and calls.append(1) is None:
            assert len(calls) < failing_call, "broken chart"
        return result

    with monkeypatch.context() as patch:
        patch.setattr(charting, "step", failing)
        replies = [api.feed(rows[at : at + 20]) for at in (0, 20, 40)]
        assert api.feed(rows, "other")["alarms"]
        line = api.line()
    assert "broken chart" in replies[-1]["warnings"][0]
    assert (line["status"], line["position"]) == ("failed", 50)
    assert line["charted"] == 20 * (failing_call - 1)
    assert "broken chart" in line["problem"]

    api.sql("UPDATE lines SET claimed_until = NULL")  # as if the pause between tries were over
    wait_until(lambda: api.line()["charted"] == 50)
    assert api.line()["problem"] is None
    assert diagnoses(api.alarms()) == offline(KNOWN, rows)
    assert [event["type"] for event in api.events()].count("notice.monitor_failed") == 1


def test_the_lock_that_all_lines_events_share_is_not_held_while_arrivals_are_stored(api):
    api.define()
    api.sql(
        "CREATE FUNCTION untouched() RETURNS trigger LANGUAGE plpgsql AS"
        " 'BEGIN ASSERT (SELECT last_id FROM event_counter) = 0; RETURN NEW; END'",
        "CREATE TRIGGER first BEFORE INSERT ON arrivals FOR EACH ROW EXECUTE FUNCTION untouched()",
    )
    assert api.feed(products(20, mill=8))["alarms"]


def test_charting_may_outlast_the_limit_on_a_silent_transaction(api, monkeypatch):
    api.define(UNHURRIED)
    api.run(api.runtime.writer.forget, "hood")  # so that its turn is a transaction
    real_lock, real_step = writer.lock_heads, charting.step

    async def impatient(db, names):
        await db.execute("SET LOCAL idle_in_transaction_session_timeout = '1s'")
        return await real_lock(db, names)

    monkeypatch.setattr(writer, "lock_heads", impatient)
    monkeypatch.setattr(threads, "HEARTBEAT_SECONDS", 0.05)
    monkeypatch.setattr(charting, "_INLINE_READINGS", 0)
    monkeypatch.setattr(charting, "step", lambda *given: time.sleep(1.3) or real_step(*given))
    assert api.feed(products(3))["accepted"] == 3
