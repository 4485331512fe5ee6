import redis

from app.lines.retention import apply_retention, forget_old_keys
from app.log import advancing
from tests.api import LEARNED, UNHURRIED, diagnoses, offline, products

AGE = "UPDATE arrivals SET received_at = now() - interval '3 days' WHERE position <= {}"


def test_old_arrivals_go_unless_an_alarm_a_baseline_or_a_rebuild_needs_them(worker, monkeypatch):
    monkeypatch.setattr(advancing, "CHECKPOINT_EVERY", 100)
    api = worker(retention_days=2)
    api.define(LEARNED)
    rows = products(200) + products(20, 201, mill=8) + products(250, 221) + products(30, 471, saw=8)
    api.feed(rows[:460])
    api.sql(AGE.format(430))
    api.run(apply_retention, api.runtime)

    needed = {*range(1, 101), *range(401, 461)}
    for alarm in api.alarms():
        needed.update(range(alarm["onset"]["position"], alarm["cleared"]["position"] + 1))
    assert 210 in needed
    assert len(needed) < 400
    assert {arrival["position"] for arrival in api.stored()} == needed
    preview = "/v1/lines/hood/baselines/1/preview"
    assert api.ok("GET", preview)["first"] == 401
    assert "retention has dropped" in api.get(preview, params={"first": 1}).json()["detail"]

    with redis.Redis.from_url(api.runtime.settings.redis_url) as cache:
        cache.flushall()
    worker().feed(rows[460:])
    assert diagnoses(api.alarms()) == offline(LEARNED, rows)


def test_what_a_line_is_still_learning_from_is_kept(worker):
    api = worker(retention_days=2)
    api.define(UNHURRIED)
    api.feed(products(30))
    api.ok("POST", "/v1/lines/hood/relearn")
    api.feed(products(20, 31))
    api.sql(AGE.format(50))
    api.run(apply_retention, api.runtime)
    assert [arrival["position"] for arrival in api.stored()] == list(range(31, 51))


def test_by_default_only_old_idempotency_keys_are_dropped(api):
    api.define()
    for key in ("old", "new"):
        api.post("/v1/lines/hood/measurements", json={"s": 1}, headers={"Idempotency-Key": key})
    api.sql(
        AGE.format(2),
        "UPDATE idempotency_keys SET received_at = now() - interval '25 hours' WHERE key = 'old'",
    )
    api.run(apply_retention, api.runtime)
    api.run(forget_old_keys, api.runtime)
    assert len(api.stored()) == 2
    assert api.sql("SELECT key FROM idempotency_keys") == ["new"]
