"""Sources, and the files that watched folders have read. app/stores/tables.py explains."""

from alembic import op

revision = "0008"
down_revision = "0007"

_SCHEMA = """
CREATE TABLE sources (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE,
    line_id bigint NOT NULL REFERENCES lines ON DELETE CASCADE,
    kind text NOT NULL,
    definition json NOT NULL,
    version integer NOT NULL DEFAULT 1,
    created_at timestamptz NOT NULL DEFAULT now(),
    claim bigint,
    claimed_until timestamptz NOT NULL DEFAULT '-infinity',
    connected boolean NOT NULL DEFAULT false,
    problem text,
    heard_at double precision,
    last_message double precision,
    memory json NOT NULL,
    counts json NOT NULL DEFAULT '{}',
    gaps json NOT NULL DEFAULT '[]',
    notices json NOT NULL DEFAULT '{}',
    seen json NOT NULL DEFAULT '{}',
    watched_until timestamptz NOT NULL DEFAULT '-infinity'
);
CREATE INDEX ON sources (line_id);

CREATE TABLE source_files (
    source_id bigint NOT NULL REFERENCES sources ON DELETE CASCADE,
    path bytea NOT NULL,
    size bigint NOT NULL,
    modified bigint NOT NULL,
    digest text NOT NULL,
    last_row bigint NOT NULL,
    refused_by text,
    PRIMARY KEY (source_id, path)
)
"""


def upgrade() -> None:
    for statement in _SCHEMA.split(";"):
        op.execute(statement)
