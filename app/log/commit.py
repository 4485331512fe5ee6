"""Stores the drafts of any number of lines in one statement, and so in one round trip.

A line takes part only if its head is still the one that its draft started from.
"""

from collections.abc import Sequence
from functools import cache
from itertools import count
from typing import Any

from app.alarms.recording import ALARMS
from app.events.stream import EVENTS, STORED_EVENT, StoredEvent
from app.log.draft import Draft
from app.log.head import new_stamp
from app.log.rows import ARRIVALS, CHECKPOINTS, COMMANDS, HEADS, KEYS, REJECTED
from app.stores.bulk import Part
from app.stores.postgres import Driver

STATEMENT_SECONDS = 10
"""What any statement of the write path may take; a large commit gets more."""


async def commit(db: Driver, drafts: Sequence[Draft]) -> list[Draft]:
    """Returns the drafts that were stored. The others started from a head that has moved."""
    if not drafts:
        return []
    stamp = new_stamp()
    rows: dict[Part, list[Any]] = {
        HEADS: [draft.close(stamp) for draft in drafts],
        ARRIVALS: [row for draft in drafts for row in draft.arrivals],
        COMMANDS: [row for draft in drafts for row in draft.commands],
        CHECKPOINTS: [row for draft in drafts for row in draft.checkpoints],
        REJECTED: [row for draft in drafts for row in draft.rejected],
        KEYS: [row for draft in drafts for row in draft.keys],
        ALARMS: [row for draft in drafts for row in draft.alarms.rows.values()],
        EVENTS: [row for draft in drafts for row in draft.events],
    }
    parts = tuple(part for part in rows if rows[part] or (part is ALARMS and rows[EVENTS]))
    parameters = [array for part in parts for array in part.parameters(rows[part])]
    seconds = STATEMENT_SECONDS + (len(rows[ARRIVALS]) + len(rows[EVENTS])) / 2_000
    by_id = {draft.head.id: draft for draft in drafts}
    committed = []
    for line_id, ids, told in await db.fetch(_statement(parts), *parameters, timeout=seconds):
        draft = by_id[line_id]
        if ids:
            draft.live.alarm_ids = draft.alarms.committed(dict(ids))
        draft.told = [StoredEvent(*event) for event in told or ()]
        committed.append(draft)
    return committed


@cache
def _statement(parts: tuple[Part, ...]) -> str:
    """It gives a row for each line that took part: its id, its alarms' ids, and its events."""
    numbers = count(1)
    clauses = [part.clauses(numbers) for part in parts]
    ids = told = "NULL"
    if ALARMS in parts:
        ids = "ARRAY(SELECT (opened, id) FROM touched WHERE line_id = won.line_id)"
    if EVENTS in parts:
        told = f"ARRAY(SELECT ({STORED_EVENT}) FROM told WHERE line = won.name ORDER BY id)"
    result = f"SELECT line_id, {ids}, {told} FROM won"
    if ARRIVALS in parts and EVENTS in parts:
        # Arrivals go first: from its events on, a commit holds up those of every other line.
        result += " WHERE (SELECT count(*) FROM stored) >= 0"
    return f"WITH {','.join(clauses)}\n{result}"
