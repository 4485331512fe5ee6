"""Kepware's tags, whose last values and unfinished product outlive a request."""

from app.ingest.feature import QuietStreams
from app.log import reading
from app.service import create_app
from tests.api import Api
from tests.servers import wait_until

LINE = {
    "product_field": "L.Serial",
    "stages": [
        {
            "name": "saw",
            "measurements": [
                {"name": "weight", "source": "L.W"},
                {"name": "size", "source": "L.S"},
            ],
        }
    ],
}


def tags(second, **values):
    at = 1_772_442_000_000 + 1000 * second
    updates = [{"id": f"L.{tag}", "v": value, "q": True, "t": at} for tag, value in values.items()]
    return {"timestamp": at, "values": updates}


def test_a_stream_carries_over_between_workers_and_its_last_product_settles(worker, monkeypatch):
    monkeypatch.setattr(reading, "QUIET_SECONDS", 1000)
    one, two = worker(), worker()
    one.define(LINE)
    assert one.feed(tags(0, Serial="A", W=1.0, S=5.0))["accepted"] == 0
    assert two.feed(tags(10, Serial="B", W=2.0))["accepted"] == 1
    assert one.feed(tags(10, Serial="B", W=2.0))["accepted"] == 0
    monkeypatch.setattr(reading, "QUIET_SECONDS", 0)
    assert one.feed(tags(20, Serial="C", S=6.0))["accepted"] == 1

    wait_until(lambda: one.line()["position"] == 3)
    assert [(each["product"], each["values"]) for each in two.stored()] == [
        ("A", {"weight": 1.0, "size": 5.0}),
        ("B", {"weight": 2.0, "size": 5.0}),
        ("C", {"weight": 2.0, "size": 6.0}),
    ]
    assert one.sql("SELECT settle_at IS NULL FROM lines") == ["t"]


def test_a_product_that_a_restart_interrupts_waits_for_its_last_tags(settings, worker, monkeypatch):
    monkeypatch.setattr(reading, "QUIET_SECONDS", 1000)
    with Api(create_app(settings), base_url="http://localhost") as stopped:
        stopped.define(LINE)
        stopped.feed(tags(0, Serial="A", W=1.0, S=5.0))
        stopped.feed(tags(10, Serial="B"))
    stopped.sql("UPDATE lines SET settle_at = 1")  # it was down for long
    api = worker()
    api.run(QuietStreams(api.runtime).settle)
    api.feed(tags(10, W=2.0))
    api.feed(tags(20, Serial="C"))
    assert api.stored()[1]["values"] == {"weight": 2.0, "size": 5.0}
