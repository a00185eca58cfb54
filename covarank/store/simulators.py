"""Simulators that users have added. Only where to find them is stored, never their code."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import delete, insert, select

from covarank.errors import ConflictError, NotFoundError
from covarank.names import check_name
from covarank.store.database import Database
from covarank.store.tables import simulators


@dataclass(frozen=True)
class SimulatorRecord:
    name: str
    target: str
    directory: str
    added_at: datetime
    added_by: str


class Simulators:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, name: str, target: str, directory: str, actor: str, replace: bool = False) -> None:
        """Adding the same again changes nothing. Another target under the name needs `replace`."""
        check_name(name, "simulator")
        with self._database.changing() as connection:
            old = connection.execute(select(simulators).filter_by(name=name)).one_or_none()
            if old and (old.target, old.directory) == (target, directory):
                return
            if old and not replace:
                raise ConflictError(
                    f"the simulator {name!r} is already {old.target} in {old.directory}; use --replace to change it"
                )
            connection.execute(delete(simulators).filter_by(name=name))
            connection.execute(
                insert(simulators).values(
                    name=name,
                    target=target,
                    directory=directory,
                    added_at=self._database.now(),
                    added_by=actor,
                )
            )

    def remove(self, name: str) -> None:
        check_name(name, "simulator")
        with self._database.writing() as connection:
            if not connection.execute(delete(simulators).filter_by(name=name)).rowcount:
                raise NotFoundError(f"no added simulator is called {name!r}")

    def all(self) -> list[SimulatorRecord]:
        with self._database.reading() as connection:
            rows = connection.execute(select(simulators).order_by(simulators.c.name))
            return [SimulatorRecord(**row._mapping) for row in rows]
