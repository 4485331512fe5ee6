"""Batching and retries, against scripted replies. test_send.py uses the real service."""

import json

import httpx
import pytest

from app.analysis import sending
from app.analysis.sending import Delivery, LineClient, SendFailed, send_chunks
from app.readers import read_file
from tests.app.readers.reading import line

FINE = httpx.Response(200, json={"accepted": 1, "rejected": []})


@pytest.fixture
def send(tmp_path, monkeypatch):
    monkeypatch.setattr(sending, "_BATCH_ROWS", 3)

    def send(text, *replies):
        requests, pauses, script = [], [], iter(replies)

        def answer(request):
            requests.append(request)
            reply = next(script, FINE)
            if isinstance(reply, Exception):
                raise reply
            return reply

        path, delivery = tmp_path / "data.csv", Delivery()
        path.write_text(text)
        with httpx.Client(
            base_url="http://127.0.0.1", transport=httpx.MockTransport(answer)
        ) as http:
            client = LineClient(http, "a line", 10, pauses.append)
            send_chunks(client, line(), read_file(line(), path), delivery)
        return requests, pauses, delivery

    return send


def keys(requests):
    return [request.headers["Idempotency-Key"] for request in requests]


def test_batches_end_where_time_goes_back_and_never_within_one_time(send):
    seconds = [1, 2, 1, 2, 3, 3, 3, 4, 5, 6, 7]
    requests, _, _ = send("time,weight\n" + "".join(f"177244200{s},{s}\n" for s in seconds))
    batches = [[row["values"]["weight"] for row in json.loads(r.content)] for r in requests]
    assert batches == [[1, 2], [1, 2, 3, 3, 3], [4, 5, 6], [7]]


def test_equal_batches_get_different_keys_and_a_second_run_the_same_ones(send):
    text = "weight\n" + "1\n" * 9
    first = keys(send(text)[0])
    assert len(set(first)) == 3
    assert keys(send(text)[0]) == first


def test_a_retry_repeats_its_key_and_waits_as_asked(send):
    failures = [httpx.Response(429, headers={"Retry-After": "3"}), httpx.ReadError("reset")]
    requests, pauses, delivery = send("weight\n1\n", *failures, httpx.Response(503))
    assert (len(requests), len(set(keys(requests)))) == (4, 1)
    assert (pauses, delivery.tally.accepted) == ([3, 0.5, 1], 1)


@pytest.mark.parametrize(
    ("replies", "cause"),
    [
        ([httpx.Response(503, json={"detail": "no database"})] * 9, "6 attempts.*no database"),
        ([httpx.Response(401, json={"detail": "who?"})], "STAGEWATCH_KEY"),
        ([httpx.Response(200, text="<html>")], "does not look like Stagewatch"),
        ([httpx.ConnectError("refused")], "is `stagewatch serve` running"),
    ],
)
def test_failures_are_explained(send, replies, cause):
    with pytest.raises(SendFailed, match=cause):
        send("weight\n1\n", *replies)


def test_the_services_rejects_get_the_files_row_numbers(send):
    refusal = httpx.Response(422, json={"rejected": [{"row": 2, "reason": "no"}]})
    _, _, delivery = send("Title\nweight\n1\n2\nx\n3\n4\n\n5\n", FINE, refusal)
    assert [rejected["row"] for rejected in delivery.tally.document()["rejected"]] == [5, 9]
