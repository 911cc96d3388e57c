"""Opening a database, and reading from it."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from numpy.typing import ArrayLike

from db import ingest, rows, schema, series, urls
from db.engine import Engine
from db.errors import DatabaseError, NotFoundError
from db.migrations import migrate
from db.ordering import natural_order
from db.outline import mean_cell_temperature, read_outline
from db.records import Event, Record
from db.rows import Columns
from db.schema import campaigns, cells, events, lanes, runs
from db.series import CHUNK_ROWS, has_id
from db.status import LIVE, RESUMABLE, Status
from db.traces import Traces, read_traces


class Database:
    """An SQLite file or a PostgreSQL database, migrated on opening. Any thread may use it.

    Lists come oldest first; with a `limit` they are the newest, newest first. Series come as
    dicts of numpy columns, with NaN for what is missing. Every failure is a `DatabaseError`.
    """

    def __init__(self, url: str | os.PathLike[str], create: bool = True) -> None:
        parsed = urls.parse(url)
        self.engine = Engine(parsed)
        self.url = self.engine.name  # Fit for messages: it holds no password.
        self.path = Path(self.url) if self.engine.is_sqlite else None
        if self.path:
            _check_file(self.path, create)
        try:
            migrate(self.engine, create)
            self.identity: str = self._all(sa.select(schema.identity))[0]["id"]
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.engine.close()

    def runs(
        self,
        campaign_id: int | None = None,
        cell: str | None = None,
        *,
        limit: int | None = None,
        before_id: int | None = None,
        brief: bool = False,
    ) -> list[Record]:
        """Runs, each with its cell's `serial`. `cell` is a serial; `brief` leaves out `setup`."""
        query = _runs(brief)
        if campaign_id is not None:
            query = query.where(has_id(runs.c.campaign_id, campaign_id))
        if cell is not None:
            query = query.where(cells.c.serial == cell)
        if before_id is not None:
            query = query.where(runs.c.id < min(max(before_id, 0), series.LARGEST_ID))
        return self._all(_listed(query, runs, limit))

    def run(self, run_id: int) -> Record:
        query = _runs().where(has_id(runs.c.id, run_id))
        return self._one(query, f"there is no run {run_id}; `rig runs` lists them")

    def find_run(self, campaign_id: int, channel: str, number: int) -> Record | None:
        key = {"campaign_id": campaign_id, "channel": channel, "number": number}
        return next(iter(self._all(_runs().where(*rows.matches(runs, key)))), None)

    def campaigns(self, *, limit: int | None = None) -> list[Record]:
        return self._all(_listed(sa.select(campaigns), campaigns, limit))

    def campaign(self, campaign_id: int) -> Record:
        query = sa.select(campaigns).where(has_id(campaigns.c.id, campaign_id))
        return self._one(query, f"there is no campaign {campaign_id}")

    def lanes(self, campaign_id: int | None = None) -> list[Record]:
        query = sa.select(lanes)
        if campaign_id is not None:
            query = query.where(has_id(lanes.c.campaign_id, campaign_id))
        found = self._all(query)
        return sorted(found, key=lambda lane: (lane["campaign_id"], natural_order(lane["channel"])))

    def current_lanes(self) -> list[Record]:
        """Started lanes that can go on, and the last to start on each channel of each bench.

        Each has its campaign's `name`, `bench`, `virtual` and `owner`, and no checkpoint.
        """
        latest_first = (campaigns.c.started_at.desc(), campaigns.c.id.desc())
        channel = (campaigns.c.bench, lanes.c.channel)
        place = sa.func.row_number().over(partition_by=channel, order_by=latest_first)
        started = (
            sa.select(*(c for c in lanes.c if c is not lanes.c.checkpoint), place.label("place"))
            .add_columns(*campaigns.c["name", "bench", "virtual", "owner"])
            .join_from(lanes, campaigns)
            .where(campaigns.c.started_at.is_not(None))
            .subquery()
        )
        shown = (started.c.place == 1) | started.c.status.in_(LIVE + RESUMABLE)
        query = sa.select(*(c for c in started.c if c.name != "place")).where(shown)
        found = self._all(query.order_by(started.c.campaign_id))
        return sorted(
            found, key=lambda lane: (natural_order(lane["bench"]), natural_order(lane["channel"]))
        )

    def cells(self) -> list[Record]:
        return self._all(sa.select(cells).order_by(cells.c.id))

    def steps(self, run_id: int) -> list[Record]:
        return self._numbered(schema.steps, run_id)

    def pulses(self, run_id: int) -> list[Record]:
        return self._numbered(schema.pulses, run_id)

    def events(
        self,
        run_id: int | None = None,
        campaign_id: int | None = None,
        limit: int | None = None,
        *,
        levels: Sequence[str] = (),
    ) -> list[Record]:
        query = sa.select(events)
        for column, wanted in ((events.c.run_id, run_id), (events.c.campaign_id, campaign_id)):
            if wanted is not None:
                query = query.where(has_id(column, wanted))
        if levels:
            query = query.where(events.c.level.in_(levels))
        return self._all(_listed(query, events, limit))

    def model(self, model_id: str) -> str:
        """A cell model's JSON text."""
        query = sa.select(schema.models).where(schema.models.c.id == model_id)
        return str(self._one(query, f"there is no cell model {model_id}")["body"])

    def last_capacity(self, serial: str, simulated: bool) -> tuple[float, float] | None:
        """The ampere-hours and watt-hours of a cell's latest capacity test."""
        cell = rows.matches(cells, {"serial": serial, "simulated": simulated})
        found = self._all(_listed(_runs(True).where(*cell, runs.c.soh.is_not(None)), runs, 1))
        return (found[0]["capacity_ah"], found[0]["energy_wh"]) if found else None

    def estimator_names(self, run_id: int) -> list[str]:
        with self.engine.reading() as connection:
            series.require_rows(connection, run_id)
            return series.names_in(connection, schema.estimates, run_id)

    def samples(self, run_id: int, first_seq: int = 0) -> Columns:
        """A run's samples, with `net_ah` on every one, and the truth's `soc` and `soe`."""
        return series.joined(self.sample_chunks(run_id, first_seq))

    def estimates(self, run_id: int, estimator: str, columns: Sequence[str] = ()) -> Columns:
        """An estimator's rows: `seq` and the given columns, by default all."""
        return series.joined(self.estimate_chunks(run_id, estimator, columns))

    def parameters(self, run_id: int, estimator: str) -> Columns:
        key = {"run_id": run_id, "estimator": estimator}
        return series.joined(series.chunks(self.engine, schema.parameters, key, 0, CHUNK_ROWS))

    def sensor_names(self, run_id: int) -> list[str]:
        with self.engine.reading() as connection:
            series.require_rows(connection, run_id)
            return series.names_in(connection, schema.readings, run_id)

    def readings(self, run_id: int, sensor: str) -> Columns:
        """A sensor's `seq`, `value` and `age_s`. Each holds until the next; NaN is stale."""
        key = {"run_id": run_id, "sensor": sensor}
        return series.joined(series.chunks(self.engine, schema.readings, key, 0, CHUNK_ROWS))

    def sample_chunks(
        self, run_id: int, first_seq: int = 0, size: int = CHUNK_ROWS
    ) -> Iterator[Columns]:
        """`samples` in pieces; a run without samples gives one empty piece."""
        return series.chunks(self.engine, schema.samples, {"run_id": run_id}, first_seq, size)

    def estimate_chunks(
        self, run_id: int, estimator: str, columns: Sequence[str] = (), size: int = CHUNK_ROWS
    ) -> Iterator[Columns]:
        key = {"run_id": run_id, "estimator": estimator}
        return series.chunks(self.engine, schema.estimates, key, 0, size, columns)

    def traces(
        self,
        run_id: int,
        start_s: float | None = None,
        end_s: float | None = None,
        points: int = 2000,
        rows: int = 160_000,
    ) -> Traces:
        """A run or a window of it as lines of about `points` points that keep every peak.

        At most about `rows` rows are read one by one; beyond that, 256 samples count as one.
        """
        with self.engine.reading() as connection:
            return read_traces(connection, run_id, start_s, end_s, points, rows)

    def outline(self, run_id: int, spans_s: Sequence[tuple[float, float]] | None) -> Columns:
        """A run's time, voltage, current, temperatures and true SOC, with `seq`.

        Every sample in and next to `spans_s` is there; None asks for the whole run. Elsewhere 256
        samples are two rows: their least values, then their greatest.
        """
        return read_outline(self.engine, run_id, spans_s)

    def with_cell_temperatures(self, runs: Sequence[Record]) -> list[Record]:
        """Runs with `cell_temperature_c`: the mean of 200 samples spread over the profile."""
        found = []
        for run in runs:
            with self.engine.reading() as connection:
                found.append(run | {"cell_temperature_c": mean_cell_temperature(connection, run)})
        return found

    def replace_steps(self, run_id: int, steps: Sequence[Record]) -> None:
        """Give an imported run other steps."""
        with self.engine.writing() as connection:
            connection.execute(schema.steps.delete().where(schema.steps.c.run_id == run_id))
            rows.add_all(connection, schema.steps, [step | {"run_id": run_id} for step in steps])

    def import_run(
        self,
        name: str,
        source_digest: str,
        chunks: Iterable[Mapping[str, ArrayLike | None]],
        *,
        cell: Record | None = None,
        steps: Sequence[Record] = (),
        events: Sequence[Event] = (),
        **columns: Any,
    ) -> tuple[int, bool]:
        """Store a log whole or not at all; give its run's id and whether it is new.

        A chunk maps columns of `samples` to arrays, and `columns` are those of `runs`.
        """
        known = sa.select(runs.c.id).where(runs.c.source_digest == source_digest)
        run = {"name": name, "status": Status.IMPORTED, "source_digest": source_digest} | columns
        try:
            with self.engine.writing() as connection:
                if (run_id := connection.scalar(known)) is not None:
                    return run_id, False
                return ingest.write_import(connection, run, chunks, cell, steps, events), True
        except DatabaseError:
            if found := self._all(known):  # Another host got there first.
                return found[0]["id"], False
            raise

    def _all(self, query: sa.Select[Any]) -> list[Record]:
        with self.engine.reading() as connection:
            return rows.fetch_records(connection, query)

    def _one(self, query: sa.Select[Any], missing: str) -> Record:
        if found := self._all(query):
            return found[0]
        raise NotFoundError(missing)

    def _numbered(self, table: sa.Table, run_id: int) -> list[Record]:
        query = sa.select(table).where(has_id(table.c.run_id, run_id))
        return self._all(query.order_by(table.c.number))


def _check_file(path: Path, create: bool) -> None:
    if path.is_dir():
        raise DatabaseError(f"{path} is a folder; name a database file with --db")
    if not create and not path.exists():
        raise NotFoundError(f"there is no database {path}; choose one with --db or RIG_DB")
    if not path.parent.is_dir():
        raise DatabaseError(f"cannot create database {path}: its folder does not exist")


def _runs(brief: bool = False) -> sa.Select[Any]:
    columns = [column for column in runs.c if not (brief and column is runs.c.setup)]
    return sa.select(*columns, cells.c.serial).outerjoin_from(runs, cells)


def _listed(query: sa.Select[Any], table: sa.Table, limit: int | None) -> sa.Select[Any]:
    if limit is None:
        return query.order_by(table.c.id)
    return query.order_by(table.c.id.desc()).limit(limit)
