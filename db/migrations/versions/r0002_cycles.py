"""What a step needs to be part of a cycle. Rows from before have NULL in all four."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for name in ("charged_ah", "charged_wh"):
        op.add_column("steps", sa.Column(name, sa.Double()))
    for name in ("cycle", "first_seq"):
        op.add_column("steps", sa.Column(name, sa.Integer()))
