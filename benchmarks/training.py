"""The time to solve for h on the largest published problem."""

import time
from collections.abc import Iterator
from contextlib import closing

from benchmarks.measure import verdict
from covarank.spec import Spec
from offline.procedures import find_procedure, h_constant
from offline.simulators.sources import BuiltIn


def _seconds_to_first_request(procedure: str, target: str) -> float:
    """All that precedes simulation: sampling the population, the design, and h from an empty table."""
    h_constant.independent_risk.cache_clear()
    start, simulator = find_procedure(procedure), BuiltIn("benchmark-k100-d50").load()
    spec = Spec.parse(simulator.problem.defaults | {"target": target})
    started = time.perf_counter()
    with closing(start(simulator.outline(), spec, 1)) as training:
        next(training)
    return time.perf_counter() - started


def run() -> Iterator[bool]:
    print("Solving for h at k=100, d=50, seconds")
    for procedure in ("ts", "ts+"):
        for target in ("expected", "min"):
            yield verdict(f"{procedure}, target {target}", _seconds_to_first_request(procedure, target), at_most=1)
