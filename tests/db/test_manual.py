import re

import pytest

from db import schema
from tests.db.helpers import execute, finished_run
from tests.support import ROOT

PAGE = (ROOT / "docs" / "database.md").read_text(encoding="utf-8")


def test_the_manual_lists_every_column_of_every_table_that_users_query():
    rows = re.findall(r"^\| `(\w+)` \|.*?\| (\*\*.*) \|$", PAGE, re.MULTILINE)
    listed = {name: re.findall(r"`(\w+)`", re.sub(r"\(.*?\)", "", text)) for name, text in rows}
    tables = schema.metadata.tables
    public = set(tables) - {"peaks", "writers", "identity"}
    assert listed == {name: tables[name].c.keys() for name in public}


def test_the_manuals_queries_answer_what_it_says(database):
    finished_run(database, 101, "PF-0042", capacity_ah=2.61, soh=0.9)
    queries = re.findall(r"```sql\n(.*?)```", PAGE, re.DOTALL)
    life, errors, steps = (execute(database, query) for query in queries)
    assert life[0][1:] == (2.61, 0.9)
    assert errors[0] == ("ah", pytest.approx(2.0))
    assert steps == [(1, 3.9999, 4.0)]
