"""Arrivals' labels. A row without any costs the index nothing."""

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.execute("ALTER TABLE arrivals ADD labels jsonb")
    # A short pending list, so that no commit has much of it to merge.
    op.execute(
        "CREATE INDEX arrivals_by_label ON arrivals USING gin (labels jsonb_path_ops)"
        " WITH (gin_pending_list_limit = 256) WHERE labels IS NOT NULL"
    )
