"""Posts a file to a running service, in batches that are safe to send again."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any
from urllib.parse import quote

import httpx
import msgspec
import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_128

from app.analysis.tally import Tally
from app.monitoring.arrivals import NO_TIME, Arrivals, format_time
from app.monitoring.definition import LineDefinition
from app.monitoring.definition_text import BadDefinition, check_definition
from app.readers import Parsed, Rejected
from app.readers.fields import fields_of
from app.readers.values.labels import printable
from app.readers.values.readings import NUMERIC

BATCH_READINGS = 60_000
_BATCH_ROWS = 5_000
_WORTH_RETRYING = (429, 502, 503, 504)
_LONGEST_PAUSE = 30.0


class SendFailed(Exception):
    """The message says why, for users."""


@dataclass(slots=True)
class Delivery:
    tally: Tally = field(default_factory=Tally)
    alarms: list[int] = field(default_factory=list)


def open_client(url: str, key: str | None) -> httpx.Client:
    """A proxy set for the internet is not used for a service on this machine."""
    key = (key or "").strip()
    if not (key.isascii() and key.isprintable()):
        raise SendFailed("the key has characters that no key has; copy it again")
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL as error:
        raise SendFailed(f"cannot use the service's address: {error}") from None
    local = address.host in ("localhost", "127.0.0.1", "::1")
    return httpx.Client(
        base_url=address,
        headers={"Authorization": f"Bearer {key}"} if key else {},
        timeout=httpx.Timeout(300, connect=10),
        mounts={f"all://{address.netloc.decode()}": None} if local else None,
    )


class LineClient:
    def __init__(
        self, client: httpx.Client, line: str, patience: float, sleep: Callable[[float], None]
    ) -> None:
        """`patience` is how many seconds of pauses one request may take before it is given up."""
        self._client = client
        self._path = f"/v1/lines/{quote(line, safe='')}"
        self._patience = patience
        self._sleep = sleep
        self._reached = False

    def definition(self) -> LineDefinition:
        try:
            return check_definition(self._request("GET", self._path).get("definition"))
        except BadDefinition as error:
            raise SendFailed(
                f"cannot use the line's definition ({error}); is the service another version?"
            ) from None

    def post(self, body: bytes, key: str) -> dict[str, Any]:
        headers = {"Content-Type": "application/json", "Idempotency-Key": key}
        return self._request("POST", f"{self._path}/measurements", content=body, headers=headers)

    def _request(self, method: str, path: str, **options: Any) -> dict[str, Any]:
        waited = 0.0
        for attempt in count():
            pause = min(0.25 * 2.0 ** min(attempt, 10), _LONGEST_PAUSE)
            try:
                response = self._client.request(method, path, **options)
            except httpx.TransportError as error:
                problem = f"cannot reach {self._address()}: {error or type(error).__name__}"
                if not self._reached:
                    raise SendFailed(f"{problem}; is `stagewatch serve` running there?") from None
            else:
                self._reached = True
                reply = _reply(response)
                if (response.is_success and reply) or "rejected" in reply:
                    return reply
                problem = _problem(response, reply)
                if response.status_code not in _WORTH_RETRYING:
                    raise SendFailed(problem)
                if (asked := response.headers.get("Retry-After", "")).isdecimal():
                    pause = max(pause, float(asked))
            waited += pause
            if waited > self._patience:
                break
            self._sleep(pause)
        raise SendFailed(f"gave up after {attempt + 1} attempts: {problem}")

    def _address(self) -> str:
        return f"{self._client.base_url.scheme}://{self._client.base_url.netloc.decode()}"


def _reply(response: httpx.Response) -> dict[str, Any]:
    try:
        reply = response.json()
    except ValueError:
        return {}
    return reply if isinstance(reply, dict) else {}


def _problem(response: httpx.Response, reply: dict[str, Any]) -> str:
    detail = reply.get("detail") or reply.get("title") or "it does not look like Stagewatch"
    hint = "; give a key in STAGEWATCH_KEY or --key" if response.status_code == 401 else ""
    return f"the service answered {response.status_code}: {printable(str(detail), 1000)}{hint}"


def send_chunks(
    client: LineClient, definition: LineDefinition, chunks: Iterable[Parsed], delivery: Delivery
) -> None:
    """Fills in `delivery` as it goes, so that it also tells how far a failed run came.

    A batch's key is the hash of everything up to its end. Sending the file again, whole or after
    a failure, therefore repeats the keys, while equal batches within the file get different ones.
    """
    tally, sent = delivery.tally, xxh3_128()
    size = min(_BATCH_ROWS, BATCH_READINGS // len(definition.measurements))
    for arrivals, rows in _batches(chunks, size, tally):
        body = _encoded(definition, arrivals)
        sent.update(body)
        reply = client.post(body, f"send-{sent.hexdigest()}")
        tally.accepted += reply.get("accepted", 0)
        tally.duplicates += reply.get("duplicates", 0)
        for rejected in reply.get("rejected", ()):
            tally.reject(Rejected(rows[rejected["row"] - 1], rejected["reason"], ""))
        for warning in reply.get("warnings", ()):
            tally.warn(str(warning))
        delivery.alarms = list(dict.fromkeys([*delivery.alarms, *reply.get("alarms", ())]))


def _batches(
    chunks: Iterable[Parsed], size: int, tally: Tally
) -> Iterator[tuple[Arrivals, list[int]]]:
    held: list[Arrivals] = []
    rows: list[int] = []
    for chunk in chunks:
        tally.note(chunk)
        arrivals, rows = Arrivals.joined([*held, chunk.arrivals]), [*rows, *chunk.rows]
        start = 0
        while (end := _batch_end(arrivals.times, start, size)) < len(arrivals):
            yield arrivals[start:end], rows[start:end]
            start = end
        held, rows = [arrivals[start:]], rows[start:]
    if rows:
        yield held[0], rows


def _batch_end(times: NDArray[np.int64], start: int, size: int) -> int:
    """The service sorts a batch by time, so one ends where time goes back.

    It goes on while the time stays the same: equal rows with no product count separately only
    within one request.
    """
    window = times[start : start + 4 * size]
    before, after = window[:-1], window[1:]
    back = (after < before) & (after != NO_TIME)
    full = np.arange(1, len(window)) >= size
    ends = np.flatnonzero(back | (full & ((after != before) | (after == NO_TIME))))
    return start + (int(ends[0]) + 1 if len(ends) else len(window))


def _encoded(definition: LineDefinition, arrivals: Arrivals) -> bytes:
    names = [measurement.name for measurement in definition.measurements]
    kinds = [float if m.type in NUMERIC else int for m in definition.measurements]
    fields = fields_of(definition)
    keys = fields.product_fields[0], fields.time_fields[0], fields.variant_field or "variant"
    records = []
    naming = zip(
        arrivals.products, map(format_time, arrivals.times), arrivals.variants, strict=True
    )
    for row, (own, values) in enumerate(zip(naming, arrivals.values.tolist(), strict=True)):
        record: dict[str, object] = {k: v for k, v in zip(keys, own, strict=True) if v is not None}
        if labels := arrivals.labels_at(row):
            record["labels"] = labels
        readings = zip(names, kinds, values, strict=True)
        record["values"] = {name: kind(value) for name, kind, value in readings if value == value}
        records.append(record)
    return msgspec.json.encode(records)
