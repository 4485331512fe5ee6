"""The audit trail, and corrections of readings. `app.stores.tables` explains the columns."""

from alembic import op

revision = "0007"
down_revision = "0006"

_SCHEMA = """
CREATE TABLE audit_trail (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    time timestamptz NOT NULL DEFAULT clock_timestamp(),
    action text NOT NULL,
    line text,
    subject text,
    author text,
    key text,
    comment text,
    changes json NOT NULL
);
CREATE INDEX audit_trail_by_line ON audit_trail (line, id);

ALTER TABLE arrivals ADD corrections jsonb
"""


def upgrade() -> None:
    for statement in _SCHEMA.split(";"):
        op.execute(statement)
