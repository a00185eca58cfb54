"""Transactions. Every operation of the store runs inside `reading` or `writing`."""

import secrets
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, func, select, type_coerce, update
from sqlalchemy.exc import SQLAlchemyError

from covarank.errors import StoreError
from covarank.store import schema
from covarank.store.engines import WRITING, make_engine, parse_url, use_write_ahead_log
from covarank.store.tables import Moment, state

# Alembic keeps its context in module globals.
_migrating = threading.Lock()


class Database:
    def __init__(self, url: str) -> None:
        parsed = parse_url(url)
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        shown = parsed.set(drivername=parsed.get_backend_name(), query={})
        self.location = str(parsed.database) if self.is_sqlite else shown.render_as_string(hide_password=True)
        """Safe to show: it has no password."""
        self._engine = make_engine(parsed)
        self._ready = False

    def prepare(self) -> None:
        """Connect, and migrate if need be."""
        if self._ready:
            return
        with self._transaction(writing=False) as connection:
            current = schema.is_current(connection)
        if self.is_sqlite:
            with self._explained():
                use_write_ahead_log(self._engine)
        if not current:
            with _migrating, self._transaction(writing=True) as connection:
                schema.migrate(connection)
        self._ready = True

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        self.prepare()
        with self._transaction(writing=False) as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        self.prepare()
        with self._transaction(writing=True) as connection:
            if not self.is_sqlite:  # or a host that freezes while it holds a lock would block all others
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '30s'")
            schema.known_version(connection)  # a newer release may have migrated since we started
            yield connection

    @contextmanager
    def taking_turns(self) -> Iterator[Connection]:
        """A write that waits for, and so sees, all earlier ones of its kind."""
        with self.writing() as connection:
            connection.execute(select(state).with_for_update())
            yield connection

    @contextmanager
    def changing(self) -> Iterator[Connection]:
        """A write that servers must notice. It takes its turn too."""
        with self.writing() as connection:
            connection.execute(update(state).values(token=secrets.token_hex(16)))
            yield connection

    def token(self) -> str:
        """Differs after every committed `changing`."""
        with self.reading() as connection:
            return str(connection.scalar(select(state.c.token)))

    def now(self, plus_seconds: float = 0) -> ColumnElement[Any]:
        """The database's own clock, which every host shares."""
        if self.is_sqlite:
            return func.strftime("%Y-%m-%d %H:%M:%f000", "now", f"{plus_seconds:+f} seconds", type_=Moment)
        return type_coerce(func.clock_timestamp() + timedelta(seconds=plus_seconds), Moment)

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _transaction(self, writing: bool) -> Iterator[Connection]:
        with self._explained(), self._engine.connect() as connection:
            options: dict[str, Any] = {WRITING: writing}
            with connection.execution_options(**options).begin():
                yield connection

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (SQLAlchemyError, sqlite3.Error) as error:
            reason = str(getattr(error, "orig", None) or error).partition("\n")[0]
            raise StoreError(f"cannot use the database {self.location}: {reason}") from error
