"""The tables of notifications, as queries see them."""

from sqlalchemy import (
    ARRAY,
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Float,
    Integer,
    Table,
    Text,
    Uuid,
)

from app.stores.tables import metadata

_Moment = DateTime(timezone=True)

# A shelf mutes the events between the two that begin and end it, however late they are dispatched.
shelves = Table(
    "shelves",
    metadata,
    Column("line_id", BigInteger),
    Column("first_event", BigInteger),
    Column("last_event", BigInteger),  # null while it is in force
    Column("stage", Text),  # null for the whole line
    Column("since", _Moment),
    Column("until", _Moment),
    Column("by", Text),
    Column("comment", Text),
)

# One row: the last event that has been dispatched. Whoever dispatches holds its lock.
dispatched = Table("dispatched", metadata, Column("last_id", BigInteger))

# Alarms and notices that are active as of that event. They outlive their line, to be ended.
conditions = Table(
    "conditions",
    metadata,
    Column("line_id", BigInteger),
    Column("subject", Text),
    Column("type", Text),  # of the event that opens it
    Column("since", _Moment),
    Column("told", Boolean),  # whether targets have heard of it
    Column("event", JSON),  # its newest
    Column("unacknowledged_since", _Moment),  # from when an alarm's time to escalation runs
)

targets = Table(
    "targets",
    metadata,
    Column("id", BigInteger),
    Column("name", Text),
    Column("kind", Text),
    Column("url", Text),
    Column("secret", Text),
    Column("authorization", Text),
    Column("lines", ARRAY(Text)),  # these two are null for all
    Column("events", ARRAY(Text)),
    Column("options", JSON),  # the fields that only some kinds have, passwords among them
    Column("min_priority", Text),
    Column("after", Float),  # seconds for which an alarm must stay unacknowledged
    Column("disabled", Boolean),  # it answered 410
    Column("after_event", BigInteger),  # the last event before it was created
    Column("created_at", _Moment),
    Column("free_at", _Moment),  # the end of a worker's claim, or of a rest after a failure
    Column("claim", BigInteger),  # random; null while no worker is sending
    Column("failures", Integer),  # rounds in a row that did not reach it
    Column("problem", Text),
    Column("delivered_at", _Moment),
    Column("abandoned", BigInteger),
    Column("synced_event", BigInteger),  # for those that get the whole picture: the last one sent
    Column("alerts", JSON),
)

# The active alarms that have been let through to each target, which must therefore hear their end.
heard = Table("heard", metadata, Column("alarm_id", BigInteger), Column("target_id", BigInteger))

outbox = Table(
    "outbox",
    metadata,
    Column("id", BigInteger),
    Column("target_id", BigInteger),
    Column("subject", Text),  # messages on one subject go in order
    Column("message_id", Uuid),
    Column("body", Text),
    Column("created_at", _Moment),
    Column("attempts", Integer),
    Column("due_at", _Moment),
)
