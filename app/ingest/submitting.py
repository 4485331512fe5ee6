"""The one way into a line, for requests and for sources."""

import time
from contextlib import suppress
from typing import Any

from app.alarms.recording import stored_during
from app.log.jobs import Receipt, Submission
from app.log.reading import MAX_REJECTED
from app.problem import Problem, Unavailable
from app.runtime import Ingested, Runtime
from app.stores.postgres import driver

FIT_WAIT_SECONDS = 25
"""How long the request that puts a line behind waits, so as to report its alarms."""


async def submit(runtime: Runtime, name: str, submission: Submission) -> Receipt:
    """Queue a submission, and wait for its commit. Those that are queued in order stay so.

    Raises a `Problem` if nothing was committed. After `Busy` or `Unavailable`, try again.
    """
    start = time.perf_counter()
    receipt = await runtime.writer.submit(name, submission)
    ingested = Ingested(
        line=name,
        line_id=receipt.draft.head.id,
        accepted=receipt.accepted,
        duplicates=receipt.duplicates,
        rejected=len(receipt.parsed.rejected),
        bad_quality=receipt.parsed.bad_quality,
        seconds=time.perf_counter() - start,
    )
    for observe in runtime.observers:
        observe(ingested)
    return receipt


async def reply_to(runtime: Runtime, receipt: Receipt) -> dict[str, Any]:
    """What the sender is told. Raises a 422 if nothing could be used."""
    rejected = receipt.parsed.rejected[:MAX_REJECTED]
    reply: dict[str, Any] = {
        "accepted": receipt.accepted,
        "duplicates": receipt.duplicates,
        "rejected": [{"row": each.row, "reason": each.reason} for each in rejected],
        "warnings": _warnings(receipt),
        "alarms": [],
    }
    if receipt.refusal is not None:
        raise Problem(422, receipt.refusal, **reply)
    if receipt.accepted and receipt.draft.left_behind:
        await _await_charting(runtime, receipt, reply)
    elif receipt.accepted:
        reply["alarms"] = receipt.draft.alarms.during(receipt.first, receipt.last)
    return reply


def _warnings(receipt: Receipt) -> list[str]:
    parsed = receipt.parsed
    warnings = list(parsed.warnings)
    for field, near in parsed.unknown_fields.items():
        hint = "" if near is None else f'; did you mean "{near}"?'
        warnings.append(f'the line has no field "{field}", so it was ignored{hint}')
    if parsed.bad_quality:
        warnings.append(f"values of bad quality, taken as missing: {parsed.bad_quality:,}")
    if len(parsed.rejected) > MAX_REJECTED:
        warnings.append(
            f"{len(parsed.rejected):,} rows were rejected; the first {MAX_REJECTED:,} are kept"
        )
    if receipt.older:
        warnings.append(
            "arrivals older than those already charted, and charted after them: "
            f"{receipt.older:,}; send a backlog oldest first, and check the sender's clock"
        )
    return warnings


async def _await_charting(runtime: Runtime, receipt: Receipt, reply: dict[str, Any]) -> None:
    """Only the request that put the line behind waits. Gateways that follow it are not held up."""
    head = receipt.draft.head
    if not receipt.draft.before.behind:
        with suppress(Unavailable):  # the arrivals are committed, and the reply must say so
            head = await runtime.caught_up(head.name, FIT_WAIT_SECONDS, receipt.last)
            async with runtime.database.connect() as connection:
                db = await driver(connection)
                reply["alarms"] = await stored_during(db, head.id, receipt.first, receipt.last)
    if head.charted < receipt.last:
        reply["warnings"].append(
            head.failure
            or "a baseline is being fitted or a backlog charted; these arrivals are charted in turn"
        )
