"""The service's store behind `app.monitoring.duplicates`: the fingerprints in Postgres."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from app.log.draft import Draft
from app.log.jobs import Outcome, Receipt
from app.monitoring.arrivals import NO_TIME, Arrivals
from app.monitoring.duplicates import unseen
from app.stores.postgres import Driver

_PAGE = 50_000
_STORED = f"""
    SELECT new.line_id, new.fingerprint
    FROM unnest($1::int8[], $2::int8[], $3::int8[]) AS new(line_id, time, fingerprint), LATERAL (
        SELECT FROM arrivals
        WHERE line_id = new.line_id AND time = new.time AND fingerprint = new.fingerprint
            AND (time <> {NO_TIME} OR extract(epoch FROM now() - received_at) < $4::float8)
        LIMIT 1) found"""

_MADE = """
    SELECT time, product
    FROM unnest($2::text[], $3::int8[]) AS late(product, time), LATERAL (
        SELECT FROM arrivals WHERE line_id = $1 AND time = late.time AND product = late.product
        LIMIT 1) found"""


class New(NamedTuple):
    arrivals: Arrivals
    fingerprints: list[int | None]


async def new_arrivals(
    db: Driver, outcomes: dict[Draft, list[Outcome]], window: float
) -> dict[Draft, New]:
    """Each line's rows that have not been here before, end to end. The receipts count them.

    A row without a time is known for `window` seconds.
    """
    receipts = {
        draft: [each for each in own if isinstance(each, Receipt) and not each.repeated]
        for draft, own in outcomes.items()
    }
    stored = await _stored(db, [each for own in receipts.values() for each in own], window)
    return {
        draft: new
        for draft, own in receipts.items()
        if (new := _new(draft, own, stored[draft.head.id], window))
    }


async def _stored(db: Driver, receipts: list[Receipt], window: float) -> dict[int, set[int]]:
    """By line. A row that is later than any stored time needs no look-up."""
    candidates: list[tuple[int, int, int]] = []
    for receipt in receipts:
        head, times = receipt.draft.head, receipt.parsed.arrivals.times.tolist()
        if times and min(times) <= head.newest_time:
            candidates += [
                (head.id, time, each)
                for column in receipt.fingerprints.sought()
                for time, each in zip(times, column, strict=True)
                if time <= head.newest_time and each is not None and (window or time != NO_TIME)
            ]
    stored: dict[int, set[int]] = defaultdict(set)
    for start in range(0, len(candidates), _PAGE):
        columns = zip(*candidates[start : start + _PAGE], strict=True)
        for line_id, fingerprint in await db.fetch(_STORED, *columns, window):
            stored[line_id].add(fingerprint)
    for receipt in receipts:
        if receipt.parsed.late:
            stored[receipt.draft.head.id].update(await _replayed(db, receipt))
    return stored


async def _replayed(db: Driver, receipt: Receipt) -> list[int]:
    """A product that tags make again is the same one, though it now lacks values from before."""
    parsed = receipt.parsed
    found = await db.fetch(_MADE, receipt.draft.head.id, *zip(*parsed.late, strict=True))
    made = {(time, product) for time, product in found}
    rows = zip(parsed.arrivals.times.tolist(), parsed.arrivals.products, strict=True)
    own = zip(rows, receipt.fingerprints.own, strict=True)
    return [each for row, each in own if row in made and each is not None]


def _new(draft: Draft, receipts: list[Receipt], seen: set[int], window: float) -> New | None:
    parts: list[Arrivals] = []
    kept: list[int | None] = []
    newest = draft.head.newest_time
    for receipt in receipts:
        arrivals, own = receipt.parsed.arrivals, receipt.fingerprints.own
        rows = unseen(arrivals, receipt.fingerprints, seen, untimed_too=window > 0)
        receipt.first, receipt.accepted = draft.head.position + len(kept) + 1, len(rows)
        if len(rows) < len(own):
            arrivals, own = arrivals[np.array(rows, np.intp)], [own[row] for row in rows]
        if rows:
            parts.append(arrivals)
            kept += own
            times = arrivals.times.tolist()
            if min(times) < newest and receipt.parsed.tags is None:
                receipt.older = _older(arrivals, newest)
            newest = max(newest, max(times))
    return New(Arrivals.joined(parts), kept) if parts else None


def _older(arrivals: Arrivals, newest: int) -> int:
    """Rows that continue a product do not count: each station reports at its own pace."""
    older = (arrivals.times < newest) & (arrivals.times != NO_TIME)
    older[arrivals.wants_earlier()] = False
    return int(np.count_nonzero(older))
