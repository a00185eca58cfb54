"""Answers a procedure's requests, reducing blocks as they arrive and reporting progress."""

from collections.abc import Callable
from typing import NamedTuple

from offline.execution.blocks import Block, Summary, cut
from offline.execution.dispatch import Dispatcher
from offline.moments import Moments
from offline.procedures.contract import Replicate


class Progress(NamedTuple):
    """Sent as a stage starts, with `done` = 0, and then several times a second."""

    stage: str
    done: int
    total: int
    """Replications in this stage."""
    spent: int
    """Replications so far, in all stages."""
    seconds_left: float | None
    """For this stage, at the pace so far."""


class Sampler:
    def __init__(self, dispatcher: Dispatcher, on_progress: Callable[[Progress], None] | None) -> None:
        self.spent = 0
        self.unseeded = False
        self._dispatcher = dispatcher
        self._on_progress = on_progress
        self._requests = 0

    def replicate(self, request: Replicate) -> Moments:
        moments = Moments.empty(request.counts.shape)
        done, total = 0, int(request.counts.sum())
        self._report(request.stage, done, total)
        # Floating-point sums depend on their order, so a block that is early waits for its turn.
        early: dict[int, tuple[Block, Summary]] = {}
        turn = 0
        for finished in self._dispatcher.run(self._requests, request.contexts, cut(request.counts)):
            for block, summary in finished:
                early[block.position] = (block, summary)
                done += block.size
                self.spent += block.size
            while turn in early:
                block, summary = early.pop(turn)
                moments.absorb((block.alternative, block.point), block.size, summary.mean, summary.squares)
                self.unseeded |= summary.unseeded
                turn += 1
            self._report(request.stage, done, total)
        self._requests += 1
        return moments

    def _report(self, stage: str, done: int, total: int) -> None:
        if self._on_progress is not None:
            self._on_progress(Progress(stage, done, total, self.spent, self._dispatcher.seconds_for(total - done)))
