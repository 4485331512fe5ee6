"""The tables, as queries see them. `migrations/` creates them, with their keys and indexes."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Double,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)
from sqlalchemy.dialects.postgresql import JSONB

metadata = MetaData()

_Json = JSON(none_as_null=True)
_Moment = DateTime(timezone=True)


def _table(table: str, /, **columns: Any) -> Table:
    return Table(table, metadata, *(Column(name, kind) for name, kind in columns.items()))


# A row per line: the end of its log. `app.log.head.Head` explains the columns.
lines = _table(
    "lines",
    id=BigInteger,
    name=Text,
    created_at=_Moment,
    definition_version=Integer,
    revision=BigInteger,
    stamp=BigInteger,
    position=BigInteger,
    charted=BigInteger,
    checkpointed=BigInteger,
    newest_time=BigInteger,
    stage_times=LargeBinary,
    behind=Boolean,
    failure=Text,
    tags=LargeBinary,
    settle_at=Double,
    unknown_fields=_Json,
    claimed_until=_Moment,  # while one worker is catching the line up
)

# Deleted lines whose arrivals and checkpoints are still being cleared away.
removed_lines = _table("removed_lines", line_id=BigInteger)

definitions = _table(
    "definitions", line_id=BigInteger, version=Integer, created_at=_Moment, document=_Json
)

arrivals = _table(
    "arrivals",
    line_id=BigInteger,
    position=BigInteger,
    stamp=BigInteger,
    received_at=_Moment,
    time=BigInteger,  # as in `Arrivals.times`
    fingerprint=BigInteger,  # null with neither product nor time, which is never a duplicate
    definition_version=Integer,  # names the columns of `readings` and `earlier`
    product=Text,
    variant=Text,
    labels=JSONB,  # its own, and those that followed its product to it; null for none
    readings=LargeBinary,  # see `app.log.packing`
    earlier=LargeBinary,  # the product's earlier readings as the charts saw them, if looked up
    corrections=JSONB,  # see `app.log.stored.corrections_of`; null for none
)

# The rest of the log. A command took effect once `position` arrivals had been charted.
commands = _table(
    "commands",
    line_id=BigInteger,
    revision=BigInteger,
    stamp=BigInteger,
    position=BigInteger,
    created_at=_Moment,
    command=_Json,
)

# The state after `position` arrivals and the commands up to `revision`.
checkpoints = _table(
    "checkpoints",
    line_id=BigInteger,
    position=BigInteger,
    revision=BigInteger,
    definition_version=Integer,
    state=LargeBinary,
)

baselines = _table(
    "baselines",
    line_id=BigInteger,
    version=Integer,
    definition_version=Integer,
    variant=Text,
    first_position=BigInteger,  # both null for a known model
    last_position=BigInteger,
    excluded=_Json,
    created_at=_Moment,
    report=_Json,
    model=LargeBinary,
)

rejected_rows = _table(
    "rejected_rows",
    id=BigInteger,
    line_id=BigInteger,
    received_at=_Moment,
    digest=BigInteger,  # of the request's body, so that a retry adds nothing
    row=BigInteger,
    reason=Text,
    raw=Text,
)

idempotency_keys = _table(
    "idempotency_keys", line_id=BigInteger, key=Text, digest=BigInteger, received_at=_Moment
)

alarms = _table(
    "alarms",
    id=BigInteger,
    line_id=BigInteger,
    opened=BigInteger,  # these three are positions
    onset=BigInteger,
    cleared=BigInteger,
    opened_at=_Moment,  # the opening arrival's time, or else when it was charted
    document=_Json,  # what the monitors say: stages, findings, history
    acknowledged=_Json,
    actions=JSONB,
)

# One row. Whoever adds events holds its lock until commit, so ids become visible in order.
event_counter = _table("event_counter", last_id=BigInteger)

events = _table(
    "events",
    id=BigInteger,
    line=Text,
    type=Text,
    created_at=_Moment,
    body=_Json,  # the event's own members, such as `alarm` or `notice`
    handling=_Json,  # for an alarm: its id, `acknowledged` and `actions` at the time
)

# It names its line, and refers to none, so that it outlives it.
audit_trail = _table(
    "audit_trail",
    id=BigInteger,
    time=_Moment,
    action=Text,
    line=Text,
    subject=Text,
    author=Text,
    key=Text,  # the name of the caller's key
    comment=Text,
    changes=_Json,
)

# `app.sources.link.Health` explains the columns that a source's owner writes.
sources = _table(
    "sources",
    id=BigInteger,
    name=Text,
    line_id=BigInteger,
    kind=Text,
    definition=_Json,  # with its secrets
    version=Integer,
    created_at=_Moment,
    claim=BigInteger,  # the owning worker's random number
    claimed_until=_Moment,
    connected=Boolean,
    problem=Text,
    heard_at=Double,
    last_message=Double,
    memory=_Json,
    counts=_Json,
    gaps=_Json,  # the latest
    notices=_Json,  # the message of each that is active, by kind
    seen=_Json,
    watched_until=_Moment,  # `seen` is kept up to date only while somebody looks at it
)

source_files = _table(
    "source_files",
    source_id=BigInteger,
    path=LargeBinary,  # within the folder; a file's name need not be text
    size=BigInteger,
    modified=BigInteger,  # in nanoseconds
    digest=Text,
    last_row=BigInteger,
    refused_by=Text,  # if no row could be used: a digest of the line's definition then
)
