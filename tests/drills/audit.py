"""What must hold after any drill, checked through the API alone.

The undisturbed run is a twin of each line, which is sent the stored arrivals once all is quiet.
"""

import json
import math
from collections import Counter
from datetime import datetime
from itertools import accumulate

from websockets.sync.client import connect

from tests.api import diagnoses
from tests.drills.traffic import PATIENCE, events_url
from tests.servers import wait_until

_TWIN_BATCH = 2_000
_SENT = ("product", "time", "labels", "values")


def audit(traffic):
    """Ends the traffic. Returns counts of what was checked, or raises AssertionError."""
    traffic.finish()
    counts = Counter(resent=traffic.resent, found_stored=traffic.found_stored)
    for refusal in traffic.refusals:
        assert refusal.retry_after, f"no Retry-After: {refusal}"
    for line, definition in traffic.definitions.items():
        stored = _every(traffic, f"/v1/lines/{line}/measurements", "arrivals")
        check_arrivals(line, stored, [g.acknowledged for g in traffic.gateways if g.line == line])
        _run_twin(traffic, _twin(line), definition, stored)
        alarms = _alarms(traffic, line)
        _require_equal(f"alarms of {line}", alarms, _alarms(traffic, _twin(line)))
        counts.update(arrivals=len(stored), alarms=len(alarms))
        counts.update(_kinds_of(alarms))
    assert counts["alarms"], "there was no alarm to compare"

    events = _heard(traffic)
    _require_equal("event ids", [e["id"] for e in events], list(range(1, len(events) + 1)))
    _require_equal("events heard and stored", events, _replayed(traffic, len(events)))
    for line in traffic.definitions:
        _require_equal(f"events of {line}", _story(events, line), _story(events, _twin(line)))
        counts["events"] += len(_story(events, line))
    counts["resumptions"] = traffic.subscriber.connections - 1
    return counts


def check_arrivals(line, stored, acknowledged):
    """Each acknowledged row is stored once, in its gateway's order, and no other row is."""
    positions = [arrival["position"] for arrival in stored]
    _require_equal(f"positions of {line}", positions, list(range(1, len(stored) + 1)))
    found = [_identity(arrival) for arrival in stored]
    sent = [[_identity(row) for row in rows] for rows in acknowledged]
    have, want = Counter(found), Counter(set().union(*sent))
    assert not want - have, f"{line} has lost {list(want - have)[:3]}"
    assert not have - want, f"{line} has too many of {list(have - want)[:3]}"
    for rows in sent:
        own = set(rows)
        _require_equal(f"order of {line}", [row for row in found if row in own], rows)


def _identity(row):
    time = row.get("time")
    if isinstance(time, str):
        time = datetime.fromisoformat(time).timestamp()
    return row.get("product"), time, *sorted((row["values"] | row.get("labels", {})).items())


def _kinds_of(alarms):
    """How many opened while another was active, came to stand, and named a stream."""
    spans = [(a["opened"]["position"], a["cleared"]) for a in alarms]
    ends = accumulate((end["position"] if end else math.inf for _, end in spans), max)
    return {
        "beside_another": sum(
            first < end for (first, _), end in zip(spans[1:], ends, strict=False)
        ),
        "standing": sum(bool(alarm["standing"]) for alarm in alarms),
        "of_a_stream": sum(any(f.get("stream") for f in a["findings"]) for a in alarms),
    }


def _twin(line):
    return f"{line}.twin"


def _run_twin(traffic, twin, definition, stored):
    """A request is charted in time order, so a new one starts wherever time steps back."""
    traffic.ask("PUT", f"/v1/lines/{twin}", json=definition)
    batches, latest = [], 0
    for arrival in stored:
        time = _identity(arrival)[1] or 0
        if not batches or time < latest or len(batches[-1]) == _TWIN_BATCH:
            batches.append([])
        batches[-1].append({name: arrival[name] for name in _SENT})
        latest = time
    for batch in batches:
        traffic.ask("POST", f"/v1/lines/{twin}/measurements", json=batch)


def _alarms(traffic, line):
    def caught_up():
        standing = traffic.ask("GET", f"/v1/lines/{line}")
        assert standing["problem"] is None, f"{line}: {standing['problem']}"
        return standing["charted"] == standing["position"] and standing

    shown = wait_until(caught_up, PATIENCE)["alarms"]
    alarms = _every(traffic, "/v1/alarms", "alarms", line=line, order="oldest")
    active = [alarm["id"] for alarm in alarms if not alarm["cleared"]]
    _require_equal(f"active alarms of {line}", sorted(shown), active)
    return diagnoses(alarms)


def _every(traffic, path, name, **query):
    found, query = [], query | {"limit": 1000}
    while True:
        page = traffic.ask("GET", path, params=query)
        found += page[name]
        if page["next"] is None:
            return found
        query["cursor"] = page["next"]


def _heard(traffic):
    """The subscriber's events, up to one that is made now to mark the end."""
    traffic.ask("POST", f"/v1/lines/{_twin(next(iter(traffic.definitions)))}/repaired")
    events = traffic.subscriber.events
    wait_until(lambda: any(event["type"] == "line.repaired" for event in events[-3:]), PATIENCE)
    return list(events)


def _replayed(traffic, count):
    with connect(events_url(traffic.urls[0], 0), proxy=None, max_queue=None) as socket:
        return [json.loads(socket.recv(PATIENCE)) for _ in range(count)]


def _story(events, line):
    """What a line's monitors said, without ids and clock times."""
    return [
        (event["type"], diagnoses([event["alarm"]]))
        for event in events
        if event["line"] == line
        and event["type"].startswith("alarm.")
        and event["alarm"]["cleared_by"] != "repaired"
    ]


def _require_equal(what, found, expected):
    """pytest does not explain a failed `assert` outside test files, and these lists are long."""
    for index, (one, other) in enumerate(zip(found, expected, strict=False)):
        assert one == other, f"the {what} differ at {index}:\n{one}\n{other}"
    assert len(found) == len(expected), f"{what}: {len(found)} instead of {len(expected)}"
