"""The estimators' states of a lane at work, apart from its checkpoint."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "estimator_states",
        sa.Column("campaign_id", sa.Integer(), primary_key=True),
        sa.Column("channel", sa.Text(), primary_key=True),
        sa.Column("body", sa.Text()),
    )
