"""The first schema. It imports nothing of the project's, so later changes cannot alter it."""

import uuid
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_TYPES: dict[str, sa.types.TypeEngine[Any]] = {
    "int": sa.Integer(),
    "bigint": sa.BigInteger(),
    "real": sa.Double(),
    "text": sa.Text(),
    "bool": sa.Boolean(),
    "time": sa.DateTime(timezone=True),
    "blob": sa.LargeBinary(),
}

# Each table's key, then its columns by type, in order. A "!" marks NOT NULL.
_TABLES = {
    "cells": ("id", "int id, text serial!, bool simulated!, text type chemistry, "
              "real rated_capacity_ah"),
    "campaigns": ("id", "int id, text name bench channels config status!, int priority!, "
                  "time start_at, text cron timezone, int after_id, real duration_s, "
                  "bool virtual!, text owner, time submitted_at started_at ended_at, text message"),
    "lanes": ("campaign_id channel", "int campaign_id, "
              "text channel serial status request checkpoint live, time updated_at"),
    "models": ("id", "text id body!"),
    "runs": ("id", "int id campaign_id cell_id, text channel, int number, text name profile, "
             "real temperature_c, text status!, bool simulated!, time started_at ended_at, "
             "int samples!, real rate_hz, int profile_seq, text setup model_id, "
             "real capacity_ah energy_wh soh r0_ohm unseen_ah, int late_ticks missed_ticks, "
             "text message source_digest archive"),
    "steps": ("run_id number", "int run_id number, text phase text tag, "
              "real start_s end_s charge_ah energy_wh, text ended_by, bool derated valid"),
    "pulses": ("run_id number", "int run_id number, real time_s soc temperature_c current_a "
               "duration_s ocv_v r0_ohm resistance_ohm power_w, bool valid"),
    "events": ("id", "int id campaign_id, text channel, int run_id, time at!, real time_s, "
               "text level! kind message, real value"),
    "samples": ("run_id seq", "int run_id seq, real time_s!, int step, real voltage_v current_a "
                "cell_temperature_c chamber_temperature_c net_ah late_ms"),
    "truth": ("run_id seq", "int run_id seq, real soc soe"),
    "estimates": ("run_id estimator seq", "int run_id, text estimator, int seq, "
                  "real soc soc_std soe capacity_ah r0_ohm voltage_v"),
    "parameters": ("run_id estimator seq", "int run_id, text estimator, int seq, real ocv_v "
                   "r0_ohm r1_ohm tau1_s r2_ohm tau2_s soh_capacity soh_resistance"),
    "peaks": ("run_id source bucket", "int run_id, text source, int bucket, blob body!"),
    "writers": ("id", "text id, bigint delivered!"),
    "identity": ("id", "text id"),
}  # fmt: skip
_CLUSTERED = ("samples", "truth", "estimates", "parameters", "peaks")
_REFERENCES = {
    "campaigns": {"after_id": "campaigns"},
    "lanes": {"campaign_id": "campaigns"},
    "runs": {"campaign_id": "campaigns", "cell_id": "cells"},
    "steps": {"run_id": "runs"},
    "pulses": {"run_id": "runs"},
    "events": {"campaign_id": "campaigns", "run_id": "runs"},
}
_UNIQUE = {"cells": ["serial simulated"], "runs": ["campaign_id channel number", "source_digest"]}
_INDEXED = {"campaigns": "status", "runs": "cell_id", "events": "campaign_id run_id level"}


def upgrade() -> None:
    for table, (key, columns) in _TABLES.items():
        references = _REFERENCES.get(table, {}).items()
        op.create_table(
            table,
            *_columns(columns),
            sa.PrimaryKeyConstraint(*key.split()),
            *(sa.ForeignKeyConstraint([name], [f"{other}.id"]) for name, other in references),
            *(sa.UniqueConstraint(*names.split()) for names in _UNIQUE.get(table, [])),
            sqlite_with_rowid=table not in _CLUSTERED,
        )
        for name in _INDEXED.get(table, "").split():
            op.create_index(f"ix_{table}_{name}", table, [name])
    op.bulk_insert(sa.table("identity", sa.column("id")), [{"id": uuid.uuid4().hex}])


def _columns(text: str) -> list[sa.Column[Any]]:
    return [
        sa.Column(name[:-1], _TYPES[kind], nullable=False)
        if name.endswith("!")
        else sa.Column(name, _TYPES[kind])
        for kind, *names in map(str.split, text.split(","))
        for name in names
    ]
