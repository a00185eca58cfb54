"""Engines for SQLite and Postgres, set up for many processes at once."""

import sqlite3
import time
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from covarank.errors import InvalidInputError

WRITING = "covarank_writing"
"""An execution option that marks a transaction as one that will write."""

_BUSY_SECONDS = 60
_POOL = {
    "pool_size": 3,
    "max_overflow": 2,
    "pool_timeout": 30,
    "pool_pre_ping": True,
    "hide_parameters": True,
}
# Without these, a server that vanishes holds a connection for a quarter of an hour.
_POSTGRES_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
    "application_name": "covarank",
}


def parse_url(text: str) -> URL:
    refusal = InvalidInputError(
        "COVARANK_DATABASE_URL must be sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE",
        "COVARANK_DATABASE_URL",
    )
    try:
        url = make_url(text.strip())
    except (ArgumentError, ValueError):
        raise refusal from None
    backend = url.get_backend_name()
    # An unescaped '@' in a password lands in the host, from where it would reach messages.
    if backend in ("postgres", "postgresql") and "@" not in (url.host or ""):
        return url.set(drivername="postgresql+psycopg")
    if backend == "sqlite" and url.database and url.database != ":memory:" and not (url.host or url.query):
        return url.set(drivername="sqlite", database=str(Path(url.database).expanduser().absolute()))
    raise refusal


def make_engine(url: URL) -> Engine:
    if url.get_backend_name() != "sqlite":
        # Writers take turns on a row lock, which needs each statement to see the latest commits.
        options = {name: value for name, value in _POSTGRES_DEFAULTS.items() if name not in url.query}
        return create_engine(url, connect_args=options, isolation_level="READ COMMITTED", **_POOL)
    engine = create_engine(url, connect_args={"timeout": _BUSY_SECONDS}, **_POOL)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, record: Any) -> None:
        connection.isolation_level = None  # the driver would begin too late, and not at all for DDL
        connection.execute("PRAGMA foreign_keys = ON")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A reader that turns writer fails at once if another wrote meanwhile, so writers lock first.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get(WRITING) else "BEGIN")

    return engine


def use_write_ahead_log(engine: Engine) -> None:
    """SQLite does not wait for its lock when it changes journal mode, so we do."""
    deadline = time.monotonic() + _BUSY_SECONDS
    with engine.connect() as connection:
        driver = connection.connection.driver_connection
        assert driver is not None
        while True:
            try:
                driver.execute("PRAGMA journal_mode = WAL").fetchall()
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)
