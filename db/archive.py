"""Move a run's rows out to Parquet files, and back. The rest of its record stays."""

import shutil
import uuid
from datetime import datetime
from pathlib import Path

import sqlalchemy as sa

from db import bulk, parquet, peaks, rows, schema, series
from db.backlog import holds_channel
from db.database import Database
from db.engine import Engine
from db.errors import DatabaseError
from db.records import Record
from db.schema import runs
from db.spool import sync_folder
from db.status import LIVE, Status
from db.types import to_json

_VACUUM_PAGES = 2000


def archivable(database: Database, before: datetime) -> list[int]:
    """The runs that ended before a moment, are in the database, and cannot go on."""
    return [
        run["id"]
        for run in database.runs(brief=True)
        if (run["ended_at"] or run["started_at"] or before) < before
        and not run["archive"]
        and not _can_go_on(database, run)
    ]


def check_archivable(database: Database, run_id: int) -> Record:
    run = database.run(run_id)
    if _can_go_on(database, run):
        raise DatabaseError(
            f"run {run_id} is not archived, because its campaign is under way or can be resumed "
            f"on {run['channel']}; let it end, or `rig cancel {run['campaign_id']}`"
        )
    return run


def archive_run(database: Database, run_id: int, folder: Path) -> Path:
    """Give the run's own folder. A second call finishes one that was cut short."""
    run = check_archivable(database, run_id)
    if run["archive"]:
        place = _intact(run, None)
    else:
        place = _write_out(database, run, folder.absolute())
        unchanged = rows.matches(runs, {"id": run_id, "samples": run["samples"], "archive": None})
        with database.engine.writing() as connection:
            marked = connection.execute(runs.update().where(*unchanged), {"archive": str(place)})
            if not marked.rowcount:
                raise DatabaseError(f"run {run_id} changed while it was copied; try again")
    _remove_rows(database.engine, run_id)
    _give_back_space(database.engine)
    return place


def restore_run(database: Database, run_id: int, folder: Path | None = None) -> Path:
    """Bring a run back in one transaction, and say from where. Its files stay.

    `folder` is where the archive is now, if it has moved.
    """
    run = database.run(run_id)
    if not run["archive"]:
        raise DatabaseError(f"run {run_id} is not archived")
    place = _intact(run, folder)
    with database.engine.writing() as connection:
        connection.execute(runs.update().where(runs.c.id == run_id).values(archive=None))
        for table in (*schema.SERIES, schema.peaks):
            connection.execute(table.delete().where(table.c.run_id == run_id))
        for table in schema.SERIES:
            for key, columns in parquet.read_table(table, run_id, place):
                bulk.insert_columns(connection, table, tuple(key.values()), columns)
        peaks.add_range(connection, run_id, 0, peaks.next_seq(connection, run_id))
    return place


def _can_go_on(database: Database, run: Record) -> bool:
    """A lane that resumes reads its earlier runs too, to fit its model."""
    if run["campaign_id"] is None:
        return False
    campaign = {"campaign_status": database.campaign(run["campaign_id"])["status"]}
    lanes = [lane | campaign for lane in database.lanes(run["campaign_id"])]
    return run["status"] in (*LIVE, Status.INTERRUPTED) or any(
        lane["channel"] == run["channel"] and holds_channel(lane) for lane in lanes
    )


def _write_out(database: Database, run: Record, folder: Path) -> Path:
    """The folder is named by its content, so it can replace no other run's."""
    run_id = run["id"]
    draft = folder / f"run-{run_id}.{uuid.uuid4().hex[:8]}.partial"
    draft.mkdir(parents=True)
    try:
        for table in schema.SERIES:
            parquet.write_table(database.engine, table, run_id, draft)
        about = {"run": run, "steps": database.steps(run_id), "events": database.events(run_id)}
        (draft / "run.json").write_text(to_json(about), encoding="utf-8")
        place = folder / f"run-{run_id}-{parquet.fingerprint(draft)}"
        place.mkdir(exist_ok=True)
        for file in list(draft.iterdir()):
            file.replace(place / file.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    for changed in (place, folder, folder.parent):
        sync_folder(changed)
    return place


def _intact(run: Record, folder: Path | None) -> Path:
    place = Path(run["archive"])
    name = run["archive"].replace("\\", "/").rpartition("/")[2]  # Another OS may have written it.
    if folder is not None:
        place = folder if folder.name == name else folder / name
    try:
        found = parquet.fingerprint(place)
    except OSError as error:
        raise DatabaseError(
            f"the archive of run {run['id']} cannot be read ({error.filename}: {error.strerror}); "
            "if it has moved, give --folder"
        ) from None
    if not name.endswith(found):
        raise DatabaseError(f"the files in {place} have changed since run {run['id']} was archived")
    return place


def _remove_rows(engine: Engine, run_id: int) -> None:
    """In short transactions, so that a live run's writer gets its turns."""
    for table in schema.SERIES:
        with engine.reading() as connection:
            keys = series.keys(connection, table, run_id)
        for key in keys:
            while _remove_some(engine, table, key):
                pass
    _remove_some(engine, schema.peaks, {"run_id": run_id})


def _remove_some(engine: Engine, table: sa.Table, key: Record) -> int:
    archive = sa.select(runs.c.archive).where(runs.c.id == key["run_id"]).with_for_update()
    chosen = list(rows.matches(table, key))
    if "seq" in table.c:
        first = sa.select(sa.func.min(table.c.seq)).where(*chosen).correlate(None)
        chosen.append(table.c.seq < first.scalar_subquery() + series.CHUNK_ROWS)
    with engine.writing() as connection:
        if not connection.scalar(archive):  # Someone has restored it meanwhile.
            return 0
        return connection.execute(table.delete().where(*chosen)).rowcount


def _give_back_space(engine: Engine) -> None:
    if not engine.is_sqlite:
        engine.maintain("VACUUM " + ", ".join(table.name for table in schema.SERIES))
        return
    with engine.reading() as connection:
        free_pages = connection.exec_driver_sql("PRAGMA freelist_count").scalar_one()
    for _ in range(0, free_pages, _VACUUM_PAGES):
        engine.maintain(f"PRAGMA incremental_vacuum({_VACUUM_PAGES})")
    engine.maintain("PRAGMA wal_checkpoint(PASSIVE)")
