"""A release's fixtures, put back where a user would have them."""

import json
import lzma
import sqlite3
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa
from alembic import command, config

import db.migrations

RELEASES = sorted(Path(__file__).parent.glob("v[0-9]*"))


def unpack(source, folder):
    folder.mkdir(exist_ok=True)
    target = folder / source.stem
    target.write_bytes(lzma.decompress(source.read_bytes()))
    return target


def read_expected(release):
    return json.loads(lzma.decompress((release / "expected.json.xz").read_bytes()))


def copy_to_postgres(path, url):
    """Make the tables as the file's release did, with no later migration, and copy its rows."""
    engine = sa.create_engine(
        url.replace("postgresql:", "postgresql+psycopg:"), poolclass=sa.NullPool
    )
    with closing(sqlite3.connect(path)) as source, engine.begin() as target:
        source.row_factory = sqlite3.Row
        (revision,) = source.execute("SELECT version_num FROM cellrig_version").fetchone()
        settings = config.Config(attributes={"connection": target})
        scripts = str(Path(db.migrations.__file__).parent)
        settings.set_main_option("script_location", scripts.replace("%", "%%"))
        command.upgrade(settings, revision)

        target.exec_driver_sql("SET TIME ZONE 'UTC'")  # SQLite holds times without a zone
        schema = sa.MetaData()
        schema.reflect(target)
        for table in schema.sorted_tables:
            target.execute(table.delete())
            cursor = target.connection.cursor()
            with cursor.copy(f"COPY {table.name} ({', '.join(table.c.keys())}) FROM STDIN") as copy:
                for row in source.execute(f"SELECT * FROM {table.name}"):
                    copy.write_row([row[column.name] for column in table.c])
            if table.autoincrement_column is not None:
                sequence = sa.func.pg_get_serial_sequence(table.name, "id")
                target.execute(sa.select(sa.func.setval(sequence, sa.func.max(table.c.id))))
