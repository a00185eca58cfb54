"""A simulator that does nothing but use the processor."""

from typing import Any

import numpy as np

from covarank import Continuous, Problem
from covarank.arrays import Floats


def simulate(alternative: str, x: dict[str, Any], n: int, rng: np.random.Generator) -> Floats:
    for _ in range(n):
        sum(step * step for step in range(20_000))
    return rng.normal(size=n)


problem = Problem(["a", "b"], [Continuous("x", 0, 1)], simulate)
