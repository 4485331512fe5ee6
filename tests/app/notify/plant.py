"""Shorthand for the tests of notifications."""

from app.events.stream import append_event
from tests.api import UNHURRIED, products
from tests.servers import sql, wait_until

LIMITED = UNHURRIED | {
    "stages": [{"name": n, "measurements": [{"name": n[0], "usl": 100}]} for n in ("saw", "mill")]
}
"""A line that raises notices on request, and needs no charts."""


def add_target(api, url, name="andon", **fields):
    return api.ok("PUT", f"/v1/targets/{name}", {"url": url, **fields})


def break_mill(api, line="hood"):
    """Returns the alarm, which is one event and names only the mill."""
    row = products(1, first=api.line(line)["position"] + 1)[0]
    (alarm_id,) = api.feed(row | {"values": {"s": 0, "m": 12, "d": 12}}, line)["alarms"]
    alarm = api.ok("GET", f"/v1/alarms/{alarm_id}")
    assert alarm["stages"] == ["mill"]
    return alarm


def repair(api, alarm):
    api.ok("POST", f"/v1/alarms/{alarm['id']}/repaired")


def all_sent(database_url):
    """Wait until every event so far has been dispatched and delivered."""
    done = "SELECT last_id >= (SELECT max(id) FROM events) AND NOT EXISTS (TABLE outbox)"
    wait_until(lambda: sql(database_url, f"{done} FROM dispatched") == ["t"])


def announce(api, kind, number=7, line="hood", **fields):
    """Log an alarm's event as the charts would, with any priority and beside any other alarm."""
    cleared = {"position": 9} if kind == "cleared" else None
    alarm = {"sentence": f"fault {number}", "stages": ["mill"], "cleared": cleared}
    alarm |= {"standing": None, "priority": "normal"}
    body = {"alarm": alarm | {"cleared_by": cleared and "evidence"} | fields, "new_stage": False}

    async def append():
        async with api.runtime.database.transaction() as connection:
            handling = {"id": number, "acknowledged": None, "actions": []}
            await append_event(connection, line, f"alarm.{kind}", body, handling)
        api.runtime.hub.announce()

    api.run(append)


def hurry(api):
    """Skip a target's rest and a message's wait for others."""
    api.sql(
        "UPDATE targets SET free_at = now() WHERE claim IS NULL", "UPDATE outbox SET due_at = now()"
    )
