import sqlite3
import subprocess
import sys
import traceback
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.script import ScriptDirectory

from db import Database, DatabaseError, migrations, schema, urls
from db.engine import Engine
from db.errors import UnavailableError
from tests.db.helpers import execute, start_campaign
from tests.postgres import PASSWORD
from tests.support import ROOT, free_port


def layout(engine):
    with engine.reading() as connection:
        found = sa.inspect(connection)
        return {
            name: (
                [(c["name"], repr(c["type"]), c["nullable"], c["default"]) for c in columns],
                found.get_pk_constraint(name),
                sorted(map(str, found.get_foreign_keys(name))),
                sorted(map(str, found.get_unique_constraints(name))),
                sorted(map(str, found.get_indexes(name))),
                found.get_table_options(name) if engine.is_sqlite else None,
            )
            for (_, name), columns in found.get_multi_columns().items()
            if name != migrations.VERSION_TABLE
        }


def test_the_migrations_build_exactly_the_schema(database):
    migrated = layout(database.engine)
    with database.engine.writing() as connection:
        schema.metadata.drop_all(connection)
        schema.metadata.create_all(connection)
    assert set(migrated) == set(schema.metadata.tables)
    assert migrated == layout(database.engine)


def test_the_known_revisions_are_those_of_the_migration_scripts():
    scripts = ScriptDirectory(str(Path(migrations.__file__).parent)).walk_revisions()
    assert tuple(script.revision for script in scripts)[::-1] == migrations.REVISIONS


def test_opening_a_current_database_does_not_import_alembic(sqlite):
    code = (
        "import sys, db; assert 'sqlalchemy' not in sys.modules;"
        "db.Database(sys.argv[1]); assert 'alembic' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, sqlite.url], cwd=ROOT, check=True)


def test_two_processes_can_create_the_same_databases_at_once(postgres, tmp_path):
    code = (
        "import sys, alembic.command, psycopg; from db import Database; print(flush=True)\n"
        "for line in sys.stdin: print(Database(line.strip()).identity, flush=True)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": ROOT}
    with (
        subprocess.Popen([sys.executable, "-c", code], **pipes) as one,
        subprocess.Popen([sys.executable, "-c", code], **pipes) as other,
    ):
        assert one.stdout.readline() == other.stdout.readline() == "\n"
        for target in (*(tmp_path / f"{n}.db" for n in range(3)), postgres.new_database()):
            for host in (one, other):
                print(target, file=host.stdin, flush=True)
            assert one.stdout.readline() == other.stdout.readline() != ""


def test_a_database_from_a_newer_release_is_refused(database, url):
    execute(database, "UPDATE cellrig_version SET version_num = '9999'")
    with pytest.raises(DatabaseError, match=r"newer release.*upgrade cellrig"):
        Database(url)
    assert execute(database, "SELECT version_num FROM cellrig_version") == [("9999",)]


def test_another_programs_database_gets_no_tables(url):
    engine = Engine(urls.parse(url))
    engine.maintain("CREATE TABLE recipes (name TEXT)")
    with pytest.raises(DatabaseError, match=r"another program.*recipes"):
        Database(url)
    assert list(layout(engine)) == ["recipes"]
    engine.close()


def test_a_file_that_is_not_ours_keeps_every_byte(tmp_path):
    (tmp_path / "log.csv").write_bytes(b"time,voltage\n" * 50)
    with closing(sqlite3.connect(tmp_path / "other.db")) as connection:
        connection.execute("CREATE TABLE runs (id)")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for name, reason in (("log.csv", "is not a database"), ("other.db", "another program")):
        with pytest.raises(DatabaseError, match=reason):
            Database(tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "create", "reason"),
    [
        ("rig.db", False, "there is no database"),
        ("absent/rig.db", True, "folder does not exist"),
        (".", True, "is a folder"),
    ],
)
def test_a_path_that_cannot_serve_is_refused_and_nothing_is_made(tmp_path, name, create, reason):
    with pytest.raises(DatabaseError, match=reason):
        Database(tmp_path / name, create=create)
    assert not list(tmp_path.iterdir())


def test_a_path_with_odd_characters_names_that_very_file(tmp_path):
    path = tmp_path / ("Zelle #1 100%20 µ&a=b@c.db" + ("" if sys.platform == "win32" else "?x=1"))
    with Database(str(path)) as database:
        start_campaign(database)
    assert list(tmp_path.iterdir()) == [path]
    with Database(f"sqlite:///{path}", create=False) as database:
        assert len(database.campaigns()) == 1


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://rig:hunter2@127.0.0.1:{port}/rig",
        "postgresql://rig@127.0.0.1:{port}/rig?password=hunter2",
        "postgresql://127.0.0.1:{port}/rig?password=a@hunter2",
        "postgresql://rig:a@hunter2@127.0.0.1:{port}/rig",
        "postgresql://rig:hunter2@127.0.0.1:port/rig",
        "postgresql://rig:hunter2/rig",
        "postgresql:/rig:hunter2@127.0.0.1:{port}/rig",
        "rig:hunter2@127.0.0.1:{port}",
        "mysql://rig:hunter2@127.0.0.1:{port}/rig",
        "host=127.0.0.1 password=hunter2",
    ],
)
def test_no_error_repeats_a_password(form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(DatabaseError) as caught:
        Database(form.format(port=free_port()))
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))
    assert not list(tmp_path.iterdir())


def test_an_open_server_is_named_without_its_password(postgres):
    inline = postgres.new_database()
    as_parameter = inline.replace(f":{PASSWORD}", "") + f"?password={PASSWORD}"
    for form in (inline, as_parameter):
        with Database(form) as database:
            assert f"127.0.0.1:{postgres.port}" in database.url
            assert PASSWORD not in database.url
            assert execute(database, "SHOW statement_timeout") == [("1min",)]
    with pytest.raises(UnavailableError, match="authentication failed"):
        Database(inline.replace(PASSWORD, "wrong"))


def test_postgresql_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(DatabaseError, match=r"cellrig\[postgres\]"):
        Database(f"postgresql://rig@127.0.0.1:{free_port()}/rig")
