"""From the requests that share a commit to new arrivals: read, drop duplicates, join by product."""

import asyncio
import time
from dataclasses import dataclass

import numpy as np
from xxhash import xxh3_64_intdigest

from app.ingest.duplicates import Candidate, stored_already, stored_keys, unseen
from app.ingest.earlier import EarlierReadings
from app.ingest.identity import fingerprints
from app.log.draft import Draft, Job
from app.log.writer import SMALL_BYTES
from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.definition import LineDefinition
from app.problem import Problem
from app.readers import Parsed, TooLarge, Unreadable, read_payload, settle
from app.settings import Settings
from app.stores.postgres import Driver

QUIET_SECONDS = 3.0
"""A tag stream that is silent for this long has finished its last product."""
MAX_REJECTED = 10_000
"""Rejected rows that are stored and listed for one request. The rest are only counted."""
MAX_UNKNOWN_FIELDS = 100
_INLINE_BYTES = 32_000


@dataclass(slots=True)
class Submission:
    body: bytes | None
    """None asks for a quiet tag stream to be settled."""
    key: str | None = None


@dataclass(slots=True)
class Receipt:
    """What became of a submission. Its new arrivals have the positions from `first` on."""

    draft: Draft
    parsed: Parsed
    fingerprints: list[int | None]
    repeated: bool
    """Whether its Idempotency-Key was known."""
    first: int = 0
    accepted: int = 0
    behind: bool = False
    """Whether the commit left a fit due, or arrivals uncharted."""

    @property
    def last(self) -> int:
        return self.first + self.accepted - 1


class Intake:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._earlier = EarlierReadings()

    async def admit(self, db: Driver, drafts: list[Draft]) -> None:
        """Each kind of look-up is one query for all the lines, and is skipped if none needs it."""
        window = self._settings.retry_window_seconds
        keys = await stored_keys(
            db, [(d.head.id, job.request.key) for d in drafts for job in d.jobs if job.request.key]
        )
        receipts: dict[Draft, list[Receipt]] = {}
        candidates: list[Candidate] = []
        for draft in drafts:
            receipts[draft] = []
            for job in draft.jobs:
                job.outcome = await self._read(draft, job, keys)
                if isinstance(job.outcome, Receipt) and not job.outcome.repeated:
                    receipts[draft].append(job.outcome)
                    candidates += _candidates(job.outcome, window)
        stored = await stored_already(db, candidates, window)
        fresh = {
            draft: kept
            for draft, own in receipts.items()
            if (kept := _fresh(draft, own, stored.get(draft.head.id, set()), window))
        }
        await self._earlier.complete(db, [(draft.live, kept[0]) for draft, kept in fresh.items()])
        for draft, (arrivals, identities) in fresh.items():
            await draft.append(db, arrivals, identities)
            for receipt in receipts[draft]:
                receipt.behind = draft.is_behind()

    async def _read(
        self, draft: Draft, job: Job, keys: dict[tuple[int, str], int]
    ) -> Receipt | Exception | None:
        head, definition = draft.head, draft.live.definition
        body, key = job.request.body, job.request.key
        if body is None and (head.settle_at is None or head.settle_at > time.time()):
            return None
        known = keys.get((head.id, key))
        if known is not None and known != _digest(body):
            return Problem(
                422, "this Idempotency-Key came with another body before; use a new key for each"
            )
        try:
            if body is None or _is_quick(body):
                parsed, identities = self._parse(definition, body, head.tags)
            else:
                parsed, identities = await asyncio.to_thread(
                    self._parse, definition, body, head.tags
                )
        except Unreadable as error:
            return Problem(413 if isinstance(error, TooLarge) else 422, str(error))
        except Exception as error:  # a reader's mistake costs this request, not those beside it
            return error
        if known is None:
            if key:
                keys[head.id, key] = _digest(body)
                draft.keys.append((head.id, key, keys[head.id, key]))
            _keep_account(draft, parsed, body)
        return Receipt(draft, parsed, identities, known is not None)

    def _parse(
        self, definition: LineDefinition, body: bytes | None, tags: bytes | None
    ) -> tuple[Parsed, list[int | None]]:
        if body is None:
            assert tags is not None
            parsed = settle(definition, tags)
        else:
            parsed = read_payload(definition, body, tags, self._settings.max_body_bytes)
        arrivals = parsed.arrivals
        identities: list[int | None] = fingerprints(definition, arrivals).tolist()
        if None in arrivals.products:
            for row in np.flatnonzero(arrivals.times == NO_TIME).tolist():
                if arrivals.products[row] is None:
                    identities[row] = None
        return parsed, identities


def effort(body: bytes) -> int:
    """The size that the writer should reckon with: a workbook is far larger once unzipped."""
    return len(body) + (SMALL_BYTES if body.startswith(b"PK") else 0)


def _is_quick(body: bytes) -> bool:
    return effort(body) <= (SMALL_BYTES if body.startswith((b"[", b"{")) else _INLINE_BYTES)


def _digest(body: bytes | None) -> int:
    return xxh3_64_intdigest(body or time.time_ns().to_bytes(8)) >> 1


def _keep_account(draft: Draft, parsed: Parsed, body: bytes | None) -> None:
    """Put into the draft all that a payload leaves behind besides its arrivals."""
    head = draft.head
    if parsed.tags is not None:
        head.tags = parsed.tags
        quiet = max(QUIET_SECONDS, draft.live.definition.settling_ms / 1000)
        head.settle_at = time.time() + quiet if parsed.settling else None
    if parsed.rejected:
        digest = _digest(body)
        draft.rejected += [
            (head.id, digest, r.row, r.reason, r.raw) for r in parsed.rejected[:MAX_REJECTED]
        ]
    for name, near in parsed.unknown_fields.items():
        if name not in head.unknown_fields and len(head.unknown_fields) < MAX_UNKNOWN_FIELDS:
            head.unknown_fields = {**head.unknown_fields, name: near}


def _candidates(receipt: Receipt, window: float) -> list[Candidate]:
    """The rows that could have been stored before."""
    head = receipt.draft.head
    return [
        (head.id, moment, identity)
        for moment, identity in zip(
            receipt.parsed.arrivals.times.tolist(), receipt.fingerprints, strict=True
        )
        if moment <= head.newest_time and identity is not None and (window or moment != NO_TIME)
    ]


def _fresh(
    draft: Draft, receipts: list[Receipt], seen: set[int], window: float
) -> tuple[Arrivals, list[int | None]] | None:
    """The requests' new arrivals end to end, with their fingerprints."""
    parts: list[Arrivals] = []
    kept: list[int | None] = []
    for receipt in receipts:
        arrivals, identities = receipt.parsed.arrivals, receipt.fingerprints
        rows = unseen(arrivals, identities, seen, window)
        receipt.first, receipt.accepted = draft.head.position + len(kept) + 1, len(rows)
        if len(rows) < len(identities):
            arrivals, identities = arrivals[np.array(rows, np.intp)], [identities[r] for r in rows]
        if rows:
            parts.append(arrivals)
            kept += identities
    return (Arrivals.joined(parts), kept) if parts else None
