"""Training progress on standard error: a line as each stage starts, and a bar."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich import progress as bars
from rich.console import Console

from offline.execution.sampler import Progress

Item = TypeVar("Item")

_IN_ROUNDS = {
    "pilot": "the noise and the shape of the means are clear",
    "elimination": "every design point is decided",
    "certifying": "every context is decided or the budget ends",
    "comparing": "the budget ends",
}


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3_600), ("minutes", 60), ("seconds", 1)):
        if seconds >= 2 * size:
            return f"up to about {seconds / size:,.0f} {unit}"
    return "a second or two"


def _announcement(progress: Progress) -> str:
    """A vectorised simulator does better than the forecast, since later blocks are larger."""
    text = f"{progress.stage.capitalize()}: {progress.total:,} replications"
    if progress.stage in _IN_ROUNDS:
        return f"{progress.stage.capitalize()}: in rounds, until {_IN_ROUNDS[progress.stage]}"
    if progress.spent:
        text += f" more, {progress.spent + progress.total:,} in all"
    return text if progress.seconds_left is None else f"{text}; {_duration(progress.seconds_left)}"


def counted(items: Iterable[Item], label: str, total: int) -> Iterable[Item]:
    return bars.track(items, label, total, console=Console(stderr=True))


@contextmanager
def progress_bars() -> Iterator[Callable[[Progress], None]]:
    columns = [
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
    ]
    console = Console(stderr=True, markup=False, highlight=False)
    display = bars.Progress(*columns, console=console, redirect_stdout=False)
    tasks: dict[str, bars.TaskID] = {}

    def show(progress: Progress) -> None:
        if progress.stage not in tasks:
            console.print(_announcement(progress), soft_wrap=True)
            display.start()
            tasks[progress.stage] = display.add_task(progress.stage, total=progress.total, visible=progress.total > 0)
        display.update(tasks[progress.stage], completed=progress.done, total=progress.total)

    try:
        yield show
    finally:
        if tasks:
            display.stop()
