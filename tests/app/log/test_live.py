"""Wherever a worker gets a line's state from, the alarms are those of an undisturbed run."""

import pytest
import redis

from app.log import advancing, live
from app.log.snapshots import state_key
from tests.api import KNOWN, by_station, diagnoses, offline, products
from tests.servers import wait_until

ROWS = by_station(products(40) + products(25, 41, mill=6) + products(70, 66))
MIDDLE = 150


@pytest.fixture
def cache(settings):
    with redis.Redis.from_url(settings.redis_url) as client:
        yield client


def saved(api, cache):
    """The line's entry in Redis, once it is up to date."""

    def is_current():
        snapshot = api.run(api.runtime.snapshots.read, "hood")
        return snapshot and snapshot.charted == api.line()["charted"]

    wait_until(is_current)
    return cache.get(state_key("hood"))


def forget(api):
    api.run(api.runtime.writer.forget, "hood")


def test_another_worker_takes_the_state_from_redis(worker, cache, monkeypatch):
    one = worker()
    one.define()
    one.feed(ROWS[:MIDDLE])
    saved(one, cache)
    assert cache.keys() == [b"stagewatch:{hood}:state"]
    monkeypatch.delattr(live, "rebuild")
    two = worker()
    two.feed(ROWS[MIDDLE:])
    assert diagnoses(two.alarms()) == offline(KNOWN, ROWS)


@pytest.mark.parametrize("damage", ["flushed", "stale", "cut short"])
def test_the_state_is_rebuilt_when_redis_is(api, cache, damage):
    api.define()
    api.feed(ROWS[:60])
    old = saved(api, cache)
    api.feed(ROWS[60:MIDDLE])
    new = saved(api, cache)
    cache.flushall()
    if damage != "flushed":
        cache.set(state_key("hood"), old if damage == "stale" else new[:-9])
    forget(api)
    api.feed(ROWS[MIDDLE:])
    assert diagnoses(api.alarms()) == offline(KNOWN, ROWS)


def test_ingest_goes_on_without_redis(worker, tmp_path):
    one, two = (worker(redis_url=f"unix://{tmp_path}/none.sock") for _ in range(2))
    one.define()
    with one.subscribe("line=hood") as socket:
        one.feed(ROWS[:60])
        two.feed(ROWS[60:])
        assert socket.receive_json()["type"] == "alarm.opened"
    assert diagnoses(one.alarms()) == offline(KNOWN, ROWS)
    ready = wait_until(lambda: (reply := one.get("/readyz")).is_success and reply.json())
    assert ready["redis"] == "down"


def test_a_line_made_anew_does_not_inherit_the_old_one_s_state(worker, cache):
    one, two = worker(), worker()
    one.define()
    one.feed(products(20, saw=8))
    old = saved(one, cache)
    two.delete("/v1/lines/hood")
    two.define()
    for at in range(0, 60, 10):
        two.feed(ROWS[at : at + 10])
    saved(two, cache)
    cache.set(state_key("hood"), old)
    one.feed(ROWS[60:])
    assert diagnoses(one.alarms()) == offline(KNOWN, ROWS)


def test_a_state_from_a_history_that_postgres_has_lost_is_not_used(worker, cache):
    one, two = worker(), worker()
    one.define()
    one.feed(ROWS[:30])
    one.sql("CREATE TABLE backup AS TABLE lines")
    one.feed(products(30, 900, saw=8))
    lost = saved(one, cache)
    one.sql(
        "DELETE FROM arrivals WHERE position > 30; DELETE FROM alarms",
        "UPDATE lines SET (revision, stamp, position, charted, newest_time) ="
        " (SELECT revision, stamp, position, charted, newest_time FROM backup)",
    )
    two.feed(ROWS[30:60])  # the same revision and position again, with other readings
    saved(two, cache)
    cache.set(state_key("hood"), lost)
    one.feed(ROWS[60:])
    assert diagnoses(one.alarms()) == offline(KNOWN, ROWS)


def test_a_rebuild_reads_no_further_back_than_the_last_checkpoint(api, cache, monkeypatch):
    monkeypatch.setattr(advancing, "CHECKPOINT_EVERY", 40)
    api.define()
    api.feed(ROWS[:MIDDLE])
    saved(api, cache)
    assert api.sql("SELECT DISTINCT position FROM checkpoints ORDER BY 1") == [
        "0",
        "40",
        "80",
        "120",
    ]
    api.sql("UPDATE arrivals SET readings = '' WHERE position <= 120")
    cache.flushall()
    forget(api)
    assert api.line()["status"] == "monitoring"
    assert api.line()["alarm"] == api.alarms()[-1]["id"]
