"""The named readings of a channel's sensors and BMS."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "readings",
        sa.Column("run_id", sa.Integer(), primary_key=True),
        sa.Column("sensor", sa.Text(), primary_key=True),
        sa.Column("seq", sa.Integer(), primary_key=True),
        sa.Column("value", sa.Double()),
        sa.Column("age_s", sa.Double()),
        sqlite_with_rowid=False,
    )
