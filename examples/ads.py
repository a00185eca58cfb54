"""Which ad earns most from a visitor? A small problem of one's own."""

from typing import Any

import numpy as np

from covarank import Categorical, Continuous, Integer, Problem


def simulate(alternative: str, x: dict[str, Any], n: int, rng: np.random.Generator) -> np.ndarray:
    """Revenue, in cents, from `n` visitors like `x`."""
    if alternative == "banner":
        mean = 10 + 0.01 * x["income"] + 0.05 * x["age"]
    else:
        mean = 11 + 0.03 * x["income"] - 0.02 * x["age"] + 2 * (x["device"] == "desktop")
    return rng.normal(mean, 5, n)


problem = Problem(
    alternatives=["banner", "video"],
    covariates=[
        Continuous("income", 0, 200),
        Integer("age", 18, 80),
        Categorical("device", ["phone", "desktop"]),
    ],
    simulate=simulate,
)
