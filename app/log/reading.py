"""Reads submissions in their line's turn, with its definition and its tag stream as they stand."""

import asyncio
import time

from xxhash import xxh3_64_intdigest

from app.log.draft import Draft
from app.log.jobs import BATCH_BYTES, SMALL_BYTES, Outcome, Receipt, Submission
from app.log.rows import KeyRow, RejectedRow
from app.log.threads import in_thread
from app.monitoring.duplicates import Fingerprints, fingerprints
from app.problem import Problem
from app.readers import Parsed, TooLarge, Unreadable, read_payload, settle
from app.stores.postgres import Driver

QUIET_SECONDS = 3.0
"""A tag stream that is silent for this long has finished its last product."""
MAX_REJECTED = 10_000
"""Rejected rows that are stored and listed for one request. The rest are only counted."""
MAX_UNKNOWN_FIELDS = 100
_INLINE_BYTES = 32_000
_KEYS = """
    SELECT line_id, key, digest
    FROM unnest($1::int8[], $2::text[]) AS new(line_id, key), LATERAL (
        SELECT digest FROM idempotency_keys WHERE line_id = new.line_id AND key = new.key
        LIMIT 1) found"""


async def read_submissions(
    db: Driver, work: dict[Draft, list[Submission]], max_bytes: int
) -> dict[Draft, list[Outcome]]:
    """The drafts gain all that the bodies leave behind besides their arrivals."""
    asked = [(draft.head.id, each.key) for draft in work for each in work[draft] if each.key]
    found = await db.fetch(_KEYS, *zip(*asked, strict=True)) if asked else ()
    digests = {(line_id, key): digest for line_id, key, digest in found}
    return {
        draft: [await _read(db, draft, each, digests, max_bytes) for each in submissions]
        for draft, submissions in work.items()
    }


async def _read(
    db: Driver,
    draft: Draft,
    submission: Submission,
    digests: dict[tuple[int, str | None], int],
    max_bytes: int,
) -> Outcome:
    """`digests` has the body that each known Idempotency-Key came with."""
    head, body, key = draft.head, submission.body, submission.key
    known = digests.get((head.id, key))
    if known is not None and known != _digest(body):
        return Problem(
            422, "this Idempotency-Key came with another body before; use a new key for each"
        )
    if _is_quick(submission):
        read = _parse(draft, submission, max_bytes)
        if submission.effort() > BATCH_BYTES:
            await asyncio.sleep(0)
    else:
        read = await in_thread(db, _parse, draft, submission, max_bytes)
    if isinstance(read, Exception):
        return read
    parsed, identities = read
    refusal = _refusal(parsed, head.tags)
    if known is None:
        _note_faults(draft, parsed, body)
        if refusal is None:
            _carry_over(draft, parsed)
            if key:
                digest = digests[head.id, key] = _digest(body)
                draft.keys.append(KeyRow(line_id=head.id, key=key, digest=digest))
    return Receipt(draft, parsed, identities, repeated=known is not None, refusal=refusal)


def _parse(
    draft: Draft, submission: Submission, max_bytes: int
) -> tuple[Parsed, Fingerprints] | Exception:
    head, definition, body = draft.head, draft.live.definition, submission.body
    try:
        if body is not None and submission.read is not None:
            parsed = submission.read(definition, body, head.tags)
        elif body is not None:
            parsed = read_payload(definition, body, head.tags, max_bytes)
        elif head.tags and head.settle_at is not None and head.settle_at <= time.time():
            parsed = settle(definition, head.tags)
        else:
            return Problem(409, "the tag stream has gone on, or has been settled")
        return parsed, fingerprints(definition, parsed.arrivals)
    except Unreadable as error:
        return Problem(413 if isinstance(error, TooLarge) else 422, str(error))
    except Exception as error:  # a reader's mistake costs this request, not those beside it
        return error


def _is_quick(submission: Submission) -> bool:
    body = submission.body or b""
    return submission.effort() <= (SMALL_BYTES if body.startswith((b"[", b"{")) else _INLINE_BYTES)


def _refusal(parsed: Parsed, carried: bytes | None) -> str | None:
    """Tags that move their stream on are of use, though they complete no product."""
    if len(parsed.arrivals) or parsed.tags not in (None, carried):
        return None
    if parsed.rejected:
        return f"no row could be used; row {parsed.rejected[0].row}: {parsed.rejected[0].reason}"
    return "the body has no rows" if parsed.tags is None else None


def _carry_over(draft: Draft, parsed: Parsed) -> None:
    if parsed.tags is not None:
        quiet = max(QUIET_SECONDS, draft.live.definition.settling_ms / 1000)
        draft.head.tags = parsed.tags
        draft.head.settle_at = time.time() + quiet if parsed.settling else None


def _note_faults(draft: Draft, parsed: Parsed, body: bytes | None) -> None:
    head = draft.head
    if parsed.rejected:
        digest = _digest(body)
        draft.rejected += [
            RejectedRow(line_id=head.id, digest=digest, row=r.row, reason=r.reason, raw=r.raw)
            for r in parsed.rejected[:MAX_REJECTED]
        ]
    for name, near in parsed.unknown_fields.items():
        if name not in head.unknown_fields and len(head.unknown_fields) < MAX_UNKNOWN_FIELDS:
            head.unknown_fields = {**head.unknown_fields, name: near}


def _digest(body: bytes | None) -> int:
    return xxh3_64_intdigest(body or time.time_ns().to_bytes(8)) >> 1
