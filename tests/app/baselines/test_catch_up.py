import asyncio
import threading

import psutil
import pytest

from app.ingest import submitting
from app.log import fitter
from app.service import create_app
from tests.api import LEARNED, Api, by_station, diagnoses, offline, products
from tests.servers import wait_until

ROWS = by_station(products(130) + products(30, 131, mill=8))


@pytest.fixture
def held(monkeypatch):
    """Fits wait for this event, and no request waits for them."""
    released, real = threading.Event(), fitter.Fitter.fit

    async def fit(self, order):
        while not released.is_set():
            await asyncio.sleep(0.01)
        return await real(self, order)

    monkeypatch.setattr(fitter.Fitter, "fit", fit)
    monkeypatch.setattr(submitting, "FIT_WAIT_SECONDS", 0)
    return released


def test_the_request_that_ends_learning_reports_the_alarms_that_follow(api):
    api.define(LEARNED)
    reply = api.feed(ROWS)
    alarms = api.alarms()
    assert diagnoses(alarms) == offline(LEARNED, ROWS) != []
    assert (reply["alarms"], reply["warnings"]) == ([alarm["id"] for alarm in alarms], [])


def test_what_arrives_during_a_fit_is_stored_and_then_charted_in_order(api, held):
    api.define(LEARNED)
    replies = [api.feed(ROWS[at : at + 40]) for at in range(0, len(ROWS), 40)]
    assert "being fitted" in replies[-1]["warnings"][0]
    line = api.line()
    assert (line["status"], line["position"]) == ("learning", len(ROWS))
    assert line["charted"] < 300
    held.set()
    wait_until(lambda: api.line()["charted"] == len(ROWS))
    assert diagnoses(api.alarms()) == offline(LEARNED, ROWS)


def test_another_worker_finishes_the_fit_of_one_that_stopped(settings, worker, held):
    with Api(create_app(settings), base_url="http://localhost") as stopped:
        stopped.define(LEARNED)
        stopped.feed(ROWS)
        wait_until(lambda: stopped.sql("SELECT claimed_until > now() FROM lines") == ["t"])
    held.set()
    api = worker()
    wait_until(lambda: api.line()["charted"] == len(ROWS))
    assert diagnoses(api.alarms()) == offline(LEARNED, ROWS)
    assert api.sql("SELECT count(*) FROM baselines") == ["1"]


def test_fitting_runs_in_a_process_of_lower_priority_which_is_replaced_if_it_dies(api):
    api.define(LEARNED, "first")
    api.feed(ROWS, "first")
    for child in fitter._idle:
        assert psutil.Process(child.pid).nice() > psutil.Process().nice()
        child.kill()
    assert fitter._idle
    api.define(LEARNED)
    assert api.feed(ROWS)["alarms"]


def test_each_variant_learns_its_own_baseline(api):
    definition = LEARNED | {"variant_field": "type"}
    rows = products(260) + products(30, 261, mill=8)
    for number, row in enumerate(rows):
        row["type"] = "AB"[number // 20 % 2]
        row["values"]["s"] += 50 * (row["type"] == "B")
    api.define(definition)
    api.feed(rows)
    assert {n: v["baseline"] for n, v in api.line()["variants"].items()} == {"A": 1, "B": 2}
    assert diagnoses(api.alarms()) == offline(definition, rows) != []
