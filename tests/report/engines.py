"""SQLite, DuckDB and a private PostgreSQL server, behind one function each."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

TYPES = {"b": "BOOLEAN", "i": "INTEGER", "f": "DOUBLE PRECISION"}


def evaluate(connection, expression, data, types):
    """The expression on each row. A column has its dtype's type, unless `types` gives another."""
    mark = "%s" if "psycopg" in type(connection).__module__ else "?"
    declared = (
        '"{}" {}'.format(name.replace('"', '""'), types.get(name, TYPES.get(dtype.kind, "TEXT")))
        for name, dtype in data.dtypes.items()
    )
    connection.execute("DROP TABLE IF EXISTS data")
    connection.execute(f"CREATE TABLE data (position INTEGER, {', '.join(declared)})")
    rows = data.astype(object).where(data.notna(), None).to_numpy().tolist()
    marks = f"({', '.join([mark] * (1 + data.shape[1]))})"
    values = [value for i, row in enumerate(rows) for value in (i, *row)]
    connection.execute(f"INSERT INTO data VALUES {', '.join([marks] * len(rows))}", values)
    found = connection.execute(f"SELECT {expression} FROM data ORDER BY position").fetchall()
    assert all(type(value) in (float, type(None)) for (value,) in found)
    return np.array(found, dtype=float)[:, 0]


@contextmanager
def sqlite():
    with closing(sqlite3.connect(":memory:")) as connection:
        try:
            connection.execute("SELECT LN(1)")
        except sqlite3.OperationalError:
            pytest.skip("SQLite was built without its mathematical functions")
        yield connection


@contextmanager
def duckdb():
    with closing(pytest.importorskip("duckdb").connect(config={"threads": 1})) as connection:
        yield connection


@contextmanager
def postgresql():
    """It listens on no port, but only on a socket in a folder of its own."""
    psycopg = pytest.importorskip("psycopg")
    found = [shutil.which("pg_ctl"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"))]
    if not any(found):
        pytest.skip("PostgreSQL is not installed")
    pg_ctl = next(filter(None, found))
    user = "postgres" if hasattr(os, "geteuid") and os.geteuid() == 0 else None  # it refuses root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def control(*arguments):
            command = [pg_ctl, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, check=True, cwd=folder, user=user, stdout=subprocess.DEVNULL)

        control("init", "-o", "--no-sync --auth=trust --username=tests --encoding=UTF8 --locale=C")
        control("start", "-l", f"{folder}/log", "-o", f"-c listen_addresses= -k {folder} -F")
        try:
            with psycopg.connect(
                host=folder, user="tests", dbname="postgres", autocommit=True
            ) as c:
                c.execute("SET statement_timeout = '60s'")
                yield c
        finally:
            control("stop", "-m", "immediate")


ENGINES = {"sqlite": sqlite, "duckdb": duckdb, "postgresql": postgresql}
