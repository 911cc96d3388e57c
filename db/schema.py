"""The tables, as docs/database.md describes them. A change here needs a migration."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy import Boolean, Column, ForeignKey, Integer, Table

from db.status import Status
from db.types import Json, Real, Text, Time

metadata = sa.MetaData()


def _columns(kind: type[sa.types.TypeEngine[Any]], names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names.split()]


def _key(name: str, kind: type[sa.types.TypeEngine[Any]] = Integer) -> Column[Any]:
    return Column(name, kind, primary_key=True)


def _series(name: str, *columns: Column[Any]) -> Table:
    """A table of many rows a run: clustered by its key, and spared a foreign-key check a row."""
    return Table(name, metadata, _key("run_id"), *columns, sqlite_with_rowid=False)


cells = Table(
    "cells",
    metadata,
    _key("id"),
    Column("serial", Text, nullable=False),
    Column("simulated", Boolean, nullable=False),
    *_columns(Text, "type chemistry"),
    Column("rated_capacity_ah", Real),
    sa.UniqueConstraint("serial", "simulated"),
)

campaigns = Table(
    "campaigns",
    metadata,
    _key("id"),
    *_columns(Text, "name bench"),
    *_columns(Json, "channels config"),
    Column("status", Text, nullable=False, index=True),
    Column("priority", Integer, nullable=False),
    Column("start_at", Time),
    *_columns(Text, "cron timezone"),
    Column("after_id", Integer, ForeignKey("campaigns.id")),
    Column("duration_s", Real),
    Column("virtual", Boolean, nullable=False),
    Column("owner", Text),
    *_columns(Time, "submitted_at started_at ended_at"),
    Column("message", Text),
)

lanes = Table(
    "lanes",
    metadata,
    Column("campaign_id", Integer, ForeignKey("campaigns.id"), primary_key=True),
    _key("channel", Text),
    *_columns(Text, "serial status request"),
    *_columns(Json, "checkpoint live"),
    Column("updated_at", Time),
)

estimator_states = Table(
    "estimator_states", metadata, _key("campaign_id"), _key("channel", Text), Column("body", Json)
)

models = Table("models", metadata, _key("id", Text), Column("body", Text, nullable=False))

runs = Table(
    "runs",
    metadata,
    _key("id"),
    Column("campaign_id", Integer, ForeignKey("campaigns.id")),
    Column("cell_id", Integer, ForeignKey("cells.id"), index=True),
    Column("channel", Text),
    Column("number", Integer),
    *_columns(Text, "name profile"),
    Column("temperature_c", Real),
    Column("status", Text, nullable=False, default=Status.RUNNING),
    Column("simulated", Boolean, nullable=False, default=False),
    *_columns(Time, "started_at ended_at"),
    Column("samples", Integer, nullable=False, default=0),
    Column("rate_hz", Real),
    Column("profile_seq", Integer),
    Column("setup", Json),
    Column("model_id", Text),
    *_columns(Real, "capacity_ah energy_wh soh r0_ohm unseen_ah"),
    *_columns(Integer, "late_ticks missed_ticks"),
    Column("message", Text),
    Column("source_digest", Text, unique=True),
    Column("archive", Text),
    sa.UniqueConstraint("campaign_id", "channel", "number"),
)

steps = Table(
    "steps",
    metadata,
    Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
    _key("number"),
    *_columns(Text, "phase text tag"),
    *_columns(Real, "start_s end_s charge_ah energy_wh"),
    Column("ended_by", Text),
    Column("derated", Boolean, default=False),
    Column("valid", Boolean, default=True),
    *_columns(Real, "charged_ah charged_wh"),
    *_columns(Integer, "cycle first_seq"),
)

pulses = Table(
    "pulses",
    metadata,
    Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
    _key("number"),
    *_columns(Real, "time_s soc temperature_c current_a duration_s"),
    *_columns(Real, "ocv_v r0_ohm resistance_ohm power_w"),
    Column("valid", Boolean, default=True),
)

events = Table(
    "events",
    metadata,
    _key("id"),
    Column("campaign_id", Integer, ForeignKey("campaigns.id"), index=True),
    Column("channel", Text),
    Column("run_id", Integer, ForeignKey("runs.id"), index=True),
    Column("at", Time, nullable=False),
    Column("time_s", Real),
    Column("level", Text, nullable=False, index=True),
    *_columns(Text, "kind message"),
    Column("value", Real),
)

samples = _series(
    "samples",
    _key("seq"),
    Column("time_s", Real, nullable=False),
    Column("step", Integer),
    *_columns(Real, "voltage_v current_a cell_temperature_c chamber_temperature_c net_ah late_ms"),
)

truth = _series("truth", _key("seq"), *_columns(Real, "soc soe"))

estimates = _series(
    "estimates",
    _key("estimator", Text),
    _key("seq"),
    *_columns(Real, "soc soc_std soe capacity_ah r0_ohm voltage_v"),
)

parameters = _series(
    "parameters",
    _key("estimator", Text),
    _key("seq"),
    *_columns(Real, "ocv_v r0_ohm r1_ohm tau1_s r2_ohm tau2_s soh_capacity soh_resistance"),
)

readings = _series("readings", _key("sensor", Text), _key("seq"), *_columns(Real, "value age_s"))

SERIES = (samples, truth, estimates, parameters, readings)

peaks = _series(
    "peaks", _key("source", Text), _key("bucket"), Column("body", sa.LargeBinary, nullable=False)
)

writers = Table(
    "writers", metadata, _key("id", Text), Column("delivered", sa.BigInteger, nullable=False)
)

identity = Table("identity", metadata, _key("id", Text))


def name_column(table: Table) -> Column[Any] | None:
    """The column of a series table that says whose rows they are, if a run has several sets."""
    return next((table.c[name] for name in ("estimator", "sensor") if name in table.c), None)


def row_columns(table: Table) -> list[Column[Any]]:
    """The columns of a series table that a row of a batch holds: `seq` and all after it."""
    return list(table.c)[table.c.keys().index("seq") :]
