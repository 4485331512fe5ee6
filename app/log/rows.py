"""The rows that a commit adds to a line's log, each beside the SQL that stores it.

`won` lists the lines that take part in the commit, and every other part joins on it.
"""

from collections.abc import Sequence
from itertools import count, repeat
from typing import NamedTuple

import numpy as np

from app.log.head import Head
from app.log.packing import pack
from app.monitoring.arrivals import Arrivals
from app.stores.bulk import Part
from app.stores.postgres import json_text


class HeadRow(NamedTuple):
    """See `Head`. `tags` and `unknown_fields` are None where they stay as they were."""

    id: int
    old_revision: int
    old_stamp: int
    stamp: int
    definition_version: int
    position: int
    charted: int
    checkpointed: int
    newest_time: int
    stage_times: bytes
    behind: bool
    failure: str | None
    tags: bytes | None
    settle_at: float | None
    unknown_fields: str | None


# A line that another writer has locked is skipped, so this never waits and cannot deadlock.
HEADS = Part(
    HeadRow,
    """
    free AS MATERIALIZED (
        SELECT new.* FROM {new}, LATERAL (
            SELECT FROM lines
            WHERE id = new.id AND revision = new.old_revision AND stamp = new.old_stamp
            FOR NO KEY UPDATE SKIP LOCKED) unchanged),
    won AS (
        UPDATE lines SET revision = lines.revision + 1, stamp = new.stamp,
            definition_version = new.definition_version, position = new.position,
            charted = new.charted, checkpointed = new.checkpointed, newest_time = new.newest_time,
            stage_times = new.stage_times, behind = new.behind, failure = new.failure,
            tags = coalesce(new.tags, lines.tags), settle_at = new.settle_at,
            unknown_fields = coalesce(new.unknown_fields::json, lines.unknown_fields)
        FROM free new WHERE lines.id = new.id
        RETURNING lines.id AS line_id, name, lines.revision, lines.stamp,
            lines.definition_version)""",
)


class ArrivalRow(NamedTuple):
    line_id: int
    position: int
    time: int
    fingerprint: int | None
    product: str | None
    variant: str | None
    labels: str | None
    readings: bytes
    earlier: bytes | None


ARRIVALS = Part(
    ArrivalRow,
    """
    stored AS (
        INSERT INTO arrivals (line_id, position, stamp, time, fingerprint, definition_version,
            product, variant, labels, readings, earlier)
        SELECT line_id, position, stamp, time, fingerprint, definition_version,
            product, variant, labels::jsonb, readings, earlier
        FROM {new} JOIN won USING (line_id)
        RETURNING true)""",
)


def arrival_rows(
    head: Head, arrivals: Arrivals, fingerprints: Sequence[int | None]
) -> list[ArrivalRow]:
    """For the positions that follow `head`."""
    labels: list[str | None] = [None] * len(arrivals)
    earlier: list[bytes | None] = [None] * len(arrivals)
    if arrivals.labels:
        each_row = map(arrivals.labels_at, range(len(arrivals)))
        labels = [json_text(own) if own else None for own in each_row]
    if arrivals.earlier is not None:
        joined = np.count_nonzero(arrivals.earlier == arrivals.earlier, axis=1)
        joined[arrivals.wants_earlier()] = 1
        rows = joined.nonzero()[0]
        for row, packed in zip(rows.tolist(), pack(arrivals.earlier[rows]), strict=True):
            earlier[row] = packed
    return list(
        map(
            ArrivalRow,
            repeat(head.id),
            count(head.position + 1),
            arrivals.times.tolist(),
            fingerprints,
            arrivals.products,
            arrivals.variants,
            labels,
            pack(arrivals.values),
            earlier,
        )
    )


class CommandRow(NamedTuple):
    line_id: int
    position: int
    command: str


COMMANDS = Part(
    CommandRow,
    """
    commanded AS (
        INSERT INTO commands (line_id, revision, stamp, position, command)
        SELECT line_id, revision, stamp, position, command::json
        FROM {new} JOIN won USING (line_id))""",
)


class CheckpointRow(NamedTuple):
    line_id: int
    position: int
    state: bytes


CHECKPOINTS = Part(
    CheckpointRow,
    """
    saved AS (
        INSERT INTO checkpoints (line_id, position, revision, definition_version, state)
        SELECT line_id, position, revision, definition_version, state
        FROM {new} JOIN won USING (line_id))""",
)


class RejectedRow(NamedTuple):
    line_id: int
    digest: int
    row: int
    reason: str
    raw: str


REJECTED = Part(
    RejectedRow,
    """
    refused AS (
        INSERT INTO rejected_rows (line_id, digest, "row", reason, raw)
        SELECT line_id, digest, "row", reason, raw FROM {new} JOIN won USING (line_id)
        ORDER BY ordinal ON CONFLICT DO NOTHING)""",
)


class KeyRow(NamedTuple):
    line_id: int
    key: str
    digest: int


KEYS = Part(
    KeyRow,
    """
    keyed AS (
        INSERT INTO idempotency_keys (line_id, key, digest)
        SELECT line_id, key, digest FROM {new} JOIN won USING (line_id))""",
)
