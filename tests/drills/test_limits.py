"""Requests at and past the limits, to one real service whose memory the kernel caps."""

import gzip
import io
import json
import socket
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from http.client import HTTPConnection

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.api import KNOWN, LEARNED, STAGES, UNHURRIED, products
from tests.drills.sites import log_records
from tests.drills.traffic import events_url
from tests.servers import Service, emptied, free_port, uncommitted, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap is set with prlimit")

MIB = 2**20
CAP = 1536 * MIB
MAX_BODY = 64 * MIB
QUEUED = SUBSCRIBERS = 10
INGEST = "/v1/lines/hood/measurements"
ZIPPED = {"Content-Encoding": "gzip"}


@pytest.fixture(scope="module")
def service(stores, tmp_path_factory):
    folder = tmp_path_factory.mktemp("capped")
    with emptied(stores, folder) as settings:
        limits = {"port": free_port(), "max_queued": QUEUED, "max_subscribers": SUBSCRIBERS}
        capped = ["prlimit", f"--data={CAP}"]
        service = Service(settings.model_copy(update=limits), folder / "serve.log", under=capped)
        with service.client:
            try:
                service.start().client.put("/v1/lines/hood", json=UNHURRIED).raise_for_status()
                yield service
            finally:
                service.kill(children=True)  # a stop would wait for the calibrations


@pytest.fixture
def client(service):
    """Whatever a test has done, the service goes on taking arrivals, and has logged no error."""
    logged = len(log_records(service))
    yield service.client
    assert service.client.post(INGEST, json={"s": 1}).json()["accepted"] == 1
    assert [r for r in log_records(service)[logged:] if r["level"] == "error"] == []


def refused(reply, status, limit):
    return reply.status_code == status and limit in reply.json()["detail"]


def gzipped(piece, times=1):
    return gzip.compress(piece) * times


def workbook_of(size):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as sheet,
    ):
        for _ in range(size // MIB):
            sheet.write(b" " * MIB)
    return file.getvalue()


def line_of(measurements, **more):
    stages = [{"name": f"stage {n}", "measurements": [f"m{n}"]} for n in range(measurements)]
    return {"stages": stages, **more}


def test_a_body_that_is_announced_as_too_large_is_refused_unread(service, client):
    with socket.create_connection(("127.0.0.1", service.settings.port), 60) as connection:
        head = f"POST {INGEST} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {2 * CAP}\r\n\r\n"
        connection.sendall(head.encode())
        assert connection.recv(12) == b"HTTP/1.1 413"


@pytest.mark.parametrize(
    ("path", "body", "limit"),
    [
        (INGEST, lambda: (b"1\n" * (MIB // 2) for _ in range(65)), "max_body_bytes"),
        (INGEST, lambda: gzipped(b"1\n" * 8 * MIB, 2 * CAP // (16 * MIB)), "max_body_bytes"),
        (INGEST, lambda: workbook_of(MAX_BODY + MIB), "67,108,864 bytes once unzipped"),
        (INGEST, lambda: b"[" * MIB, "16 levels"),
        (INGEST, lambda: gzipped(b"s\n") + gzipped(b"1\n" * MIB, 30), "500,000 rows"),
        (INGEST, lambda: gzipped(b'{"s":[') + gzipped(b"[]," * MIB, 20), "3,000,000 values"),
        (INGEST, lambda: b"s" + b",x" * 100_000 + b"\n1\n", "5,000 columns"),
        (INGEST, lambda: gzipped(b"s\n") + gzipped(b"1" * MIB, 60), "1,000,000 characters"),
        ("/console/draft", lambda: workbook_of(MAX_BODY + MIB), "once unzipped"),
        ("/v1/lines/hood/repaired", lambda: b" " * 2 * MIB, "1,000,000 bytes"),
    ],
    ids=[
        "chunked",
        "gzip",
        "xlsx",
        "nesting",
        "rows",
        "values",
        "columns",
        "line length",
        "xlsx to the console",
        "comment",
    ],
)
def test_a_body_past_a_limit_is_refused_by_name(client, path, body, limit):
    reply = client.post(path, content=body())
    assert refused(reply, 413, limit), reply.text


@pytest.mark.parametrize(
    ("definition", "limit"),
    [
        (json.dumps(line_of(501)), "500 measurements"),
        (json.dumps(line_of(1, arl0=1e12)), "1000000"),
        (json.dumps(line_of(1, baseline={"learn_from": 10**9})), "100000"),
        (json.dumps(line_of(1, product_field="x" * 201)), "200"),
        ("[" * 5_000, "nested too deeply"),
        ("a: &a [x, x]\nstages: [*a, *a]", "aliases"),
    ],
    ids=["measurements", "arl0", "learn_from", "name", "nesting", "aliases"],
)
def test_a_definition_past_a_limit_is_refused_by_name(client, definition, limit):
    reply = client.put("/v1/lines/refused", content=definition)
    assert refused(reply, 422, limit), reply.text


def test_long_names_are_refused(client):
    assert refused(client.put(f"/v1/lines/{'x' * 101}", json=KNOWN), 422, "100 letters")
    assert refused(client.post(INGEST, json={"product": "x" * 201, "s": 1}), 422, "200 characters")


def test_small_bodies_that_fill_the_largest_tables_fit_under_the_cap(service, client):
    """Each has 64 kB and becomes a table of 128 MB. They all wait for the same commit."""
    wide = line_of(500, baseline={"learn_from": 100_000})
    client.put("/v1/lines/wide", json=wide).raise_for_status()
    path, body = "/v1/lines/wide/measurements", b"m0\n" + b"1\n" * 32_000
    assert refused(client.post(path, content=body + b"1\n"), 413, "32,000 rows")

    def send(_):  # under one key, so that the rows are read each time but stored once
        return client.post(path, content=body, headers={"Idempotency-Key": "once"}, timeout=300)

    with ThreadPoolExecutor(QUEUED) as senders:
        replies = [reply.json() for reply in senders.map(send, range(QUEUED))]
    assert sorted(reply.get("accepted") for reply in replies) == [0] * (QUEUED - 1) + [32_000]


def test_a_large_body_of_restless_rows_is_stored_under_the_cap(client):
    """Its stages move every ten rows, so that its alarms' events far outgrow it."""
    random, line = np.random.default_rng(0), "/v1/lines/restless"
    client.put(line, json=line_of(12, baseline=KNOWN["baseline"])).raise_for_status()
    shifts = 10 * random.normal(size=(6_000, 12)) * (random.random((6_000, 12)) < 0.6)
    steps = shifts.repeat(10, axis=0) + random.normal(size=(60_000, 12))
    body, names = io.BytesIO(), ",".join(f"m{n}" for n in range(12))
    np.savetxt(body, steps.cumsum(axis=1), "%.4f", ",", header=names, comments="")
    assert round(len(body.getvalue()) / 1e6, 1) == 5.8
    with ThreadPoolExecutor(1) as sender:
        sent = sender.submit(client.post, f"{line}/measurements", content=body.getvalue())
        wait_until(lambda: sent.done() or client.get(line).json()["position"], 300)
        assert client.get(line).json()["position"] == 60_000
        client.delete(line)  # charting the rest would take minutes


def test_subscribers_past_the_limit_are_refused(service, client):
    url = events_url(service.url, 0)
    with ExitStack() as connected:
        for _ in range(SUBSCRIBERS):
            connected.enter_context(connect(url, proxy=None))
        with pytest.raises(InvalidStatus) as refusal, connect(url, proxy=None):
            pass
    assert refusal.value.response.status_code == 429
    assert b"max_subscribers" in refusal.value.response.body


@pytest.mark.parametrize(
    ("body", "count", "room", "limit"),
    [
        (lambda: b'{"s": 1}', 2 * QUEUED, QUEUED, "max_queued"),
        (lambda: gzipped(b'{"s": 1}') + gzipped(b" " * MIB, 56), 30, 3, "large requests"),
    ],
    ids=["many", "large"],
)
def test_work_cannot_pile_up_behind_a_slow_postgres(service, client, body, count, room, limit):
    content = body()
    with ThreadPoolExecutor(count) as senders:
        with uncommitted(service.settings.database_url, "LOCK arrivals IN SHARE MODE"):
            sent = [senders.submit(client.post, INGEST, content=content) for _ in range(count)]
            replies = (future.result() for future in as_completed(sent))
            early = [next(replies) for _ in range(count - room)]
        late = list(replies)
    turned_away = [reply for reply in early if refused(reply, 429, limit)]
    assert turned_away
    assert all(reply.headers["Retry-After"] for reply in turned_away)
    # Where the machine is so slow that a commit times out, the answer is 503.
    assert {reply.status_code for reply in early + late} <= {200, 429, 503}


@pytest.mark.parametrize("wild", ["1e308", "-1e308", "1e999", '"Infinity"', "-Infinity", "NaN"])
def test_a_value_that_no_gauge_gives_is_left_out(client, wild):
    client.put("/v1/lines/known", json=KNOWN).raise_for_status()
    path = "/v1/lines/known/measurements"
    reply = client.post(path, content=f'{{"s": 0.1, "m": {wild}, "d": 0.2}}').json()
    assert (reply["accepted"], reply["alarms"]) == (1, [])
    assert client.get(path).json()["arrivals"][-1]["values"] == {"s": 0.1, "d": 0.2}


@pytest.mark.parametrize("definition", [KNOWN, LEARNED | {"arl0": 5000}], ids=["known", "learned"])
def test_the_largest_values_that_are_charted_leave_no_trace(client, definition):
    """3.4e38 is the largest that a PLC can send. The first comes while the line may be learning."""
    line = f"wild-{len(definition['baseline'].get('model', ()))}"
    client.put(f"/v1/lines/{line}", json=definition).raise_for_status()
    rows = products(400) + products(30, 401, drill=6)
    for row, value in ((40, 3.4e38), (150, 9e99), (151, -9e99), (250, 3.4e38)):
        rows[row]["values"]["m"] = value
    client.post(f"/v1/lines/{line}/measurements", json=rows).raise_for_status()
    wait_until(lambda: client.get(f"/v1/lines/{line}").json()["charted"] == len(rows), 300)

    alarms = client.get("/v1/alarms", params={"line": line, "order": "oldest"}).json()["alarms"]
    by_start = {alarm["opened"]["position"]: alarm for alarm in alarms}
    for position in (151, 251):
        assert by_start[position]["stages"] == ["mill"]
        assert by_start[position]["cleared"]["position"] < position + 50
    assert alarms[-1]["opened"]["position"] > 400
    assert alarms[-1]["stages"] == ["drill"]
    levels = [stage["level"] for stage in client.get(f"/v1/lines/{line}").json()["stages"]]
    assert len(levels) == len(STAGES)
    assert np.isfinite(np.array(levels, float)).all()


def test_calibration_cannot_starve_ingest(service, client):
    """The last test, since it leaves the service calibrating lines as large as may be."""
    client.put("/v1/lines/running", json=KNOWN).raise_for_status()
    names = [f"huge-{n}" for n in range(6)]
    with ExitStack() as unanswered:
        for number, name in enumerate(names):
            huge = line_of(500, baseline=KNOWN["baseline"], arl0=1_000_000 - number)
            connection = HTTPConnection("127.0.0.1", service.settings.port)
            unanswered.callback(connection.close)
            connection.request("PUT", f"/v1/lines/{name}", json.dumps(huge))
        wait_until(lambda: all(client.get(f"/v1/lines/{name}").is_success for name in names), 120)

    for row in products(20):
        client.post("/v1/lines/running/measurements", json=row).raise_for_status()
    wild = client.post("/v1/lines/running/measurements", json=products(3, 21, mill=20)).json()
    assert wild["alarms"]
    assert client.post("/v1/lines/huge-5/measurements", json={"m0": 1}).json()["accepted"] == 1
    assert "learning" in [client.get(f"/v1/lines/{name}").json()["status"] for name in names]
