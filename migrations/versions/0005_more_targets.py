"""More kinds of target, and which alarms each has heard of. app/notify/tables.py explains."""

from alembic import op

revision = "0005"
down_revision = "0004"

_SCHEMA = """
ALTER TABLE targets
    ADD options json NOT NULL DEFAULT '{}',
    ADD min_priority text NOT NULL DEFAULT 'low',
    ADD after double precision,
    ADD disabled boolean NOT NULL DEFAULT false;

ALTER TABLE conditions ADD unacknowledged_since timestamptz;
UPDATE conditions SET unacknowledged_since = since
    WHERE type = 'alarm.opened' AND event -> 'alarm' ->> 'acknowledged' IS NULL;

CREATE TABLE heard (
    alarm_id bigint NOT NULL,
    target_id bigint NOT NULL REFERENCES targets ON DELETE CASCADE,
    PRIMARY KEY (alarm_id, target_id)
);
INSERT INTO heard SELECT (event -> 'alarm' ->> 'id')::bigint, targets.id FROM conditions, targets
    WHERE type = 'alarm.opened' AND told
"""


def upgrade() -> None:
    for statement in _SCHEMA.split(";"):
        op.execute(statement)
