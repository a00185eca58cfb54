"""The one interface through which anything reaches a simulator."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

from covarank.errors import SimulatorError
from offline.simulators.sources import Source

Result = TypeVar("Result")


class ProcessLostError(SimulatorError):
    """The process that ran a task is gone. The executor has another ready."""


class Executor(Protocol):
    @property
    def capacity(self) -> int:
        """How many tasks can run at once."""

    def submit(self, task: Callable[..., Result], *arguments: Any) -> Future[Result]:
        """Run `task(simulator, *arguments)` where the simulator is loaded."""

    def close(self) -> None:
        """Stop at once, and leave no process behind."""


class ThisProcess:
    """Runs each task as it is submitted."""

    capacity = 1

    def __init__(self, source: Source) -> None:
        self._simulator = source.load()

    def submit(self, task: Callable[..., Result], *arguments: Any) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(task(self._simulator, *arguments))
        return future

    def close(self) -> None:
        pass
