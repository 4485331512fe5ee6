"""Marks, in each line's log, where release 0.1.0 stopped charting.

What comes before is replayed without making alarms, since those are stored. The command carries
the alarm that was active, which the new life cycle then takes over as it stands.
"""

from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.execute("UPDATE lines SET revision = revision + 1")
    op.execute(
        """
        INSERT INTO commands (line_id, revision, stamp, position, command)
        SELECT id, revision, stamp, charted, json_build_object('type', 'upgrade', 'alarm', (
            SELECT document FROM alarms WHERE line_id = lines.id AND cleared IS NULL LIMIT 1))
        FROM lines"""
    )
