"""The database: policy versions, aliases, their history, and registered simulators."""

from covarank.store.database import Database
from covarank.store.policies import Policies
from covarank.store.simulators import Simulators


class Store:
    """Connects on first use, and migrates then if it has to."""

    def __init__(self, url: str) -> None:
        self.database = Database(url)
        self.policies = Policies(self.database)
        self.simulators = Simulators(self.database)

    def close(self) -> None:
        self.database.close()
