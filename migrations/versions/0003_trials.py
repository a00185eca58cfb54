"""Live trials: their definitions, states and logs."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "covarank_trial_definitions",
        sa.Column("name", sa.String(64), primary_key=True),
        sa.Column("request_digest", sa.String(64), nullable=False),
        sa.Column("definition", sa.Text, nullable=False),
    )
    op.create_table(
        "covarank_trials",
        sa.Column("name", sa.String(64), primary_key=True),
        sa.Column("token", sa.String(32), nullable=False),
        sa.Column("status", sa.String(16), nullable=False),
        sa.Column("procedure", sa.String(32), nullable=False),
        sa.Column("budget", sa.BigInteger),
        *(
            sa.Column(count, sa.BigInteger, nullable=False)
            for count in ("assigned", "observed", "withdrawn", "earlier")
        ),
        sa.Column("allocated", sa.JSON, nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("created_by", sa.Text, nullable=False),
        sa.Column("closed_at", MOMENT),
        sa.Column("knowledge", sa.Text, nullable=False),
    )
    op.create_table(
        "covarank_trial_entries",
        sa.Column("trial", sa.String(64), primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("subject", sa.String(128)),
        sa.Column("context", sa.JSON, nullable=False),
        sa.Column("alternative", sa.String(128), nullable=False),
        sa.Column("method", sa.String(32), nullable=False),
        sa.Column("probability", sa.Double),
        sa.Column("outcome", sa.Double),
        sa.Column("assigned_at", MOMENT),
        sa.Column("observed_at", MOMENT),
        sa.Column("withdrawn_at", MOMENT),
    )
    op.create_index("covarank_trial_entries_subject", "covarank_trial_entries", ["trial", "subject"], unique=True)
