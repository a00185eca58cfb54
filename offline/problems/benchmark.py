"""Problems 0 to 12 of Shen, Hong and Zhang (2021), section 6: planes with normal noise."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from covarank import Continuous, Problem
from covarank.arrays import Floats

_SPREADS = {"increasing": np.linspace(5, 15, 5), "decreasing": np.linspace(15, 5, 5)}


def benchmark(
    k: int = 5, d: int = 4, noise: str = "constant", correlated: bool = False, instance: int | None = None
) -> Problem:
    """`d` counts the intercept. Alternative 1 leads all others by exactly 1, unless an `instance` is drawn."""
    alternatives, names = [str(i + 1) for i in range(k)], [f"x{j}" for j in range(1, d)]
    coefficients = np.ones((k, d))
    coefficients[1:, 0] = 0
    if instance is not None:
        coefficients = np.random.default_rng(instance).uniform(0, 5, (k, d))
    spreads = _SPREADS.get(noise, np.full(k, 10.0))

    def true_means(columns: Mapping[str, Any]) -> Floats:
        means: Floats = coefficients[:, 0] + np.array([columns[name] for name in names]).T @ coefficients[:, 1:].T
        return means

    def simulate(alternative: str, x: dict[str, float], n: int, rng: np.random.Generator) -> Floats:
        i = int(alternative) - 1
        mean = coefficients[i] @ [1.0, *(x[name] for name in names)]
        return rng.normal(mean, spreads[i] * (mean if noise == "proportional" else 1), n)

    large = k >= 100 or d >= 50
    return Problem(
        alternatives,
        [Continuous(name, 0, 1) for name in names],
        simulate,
        population=partial(_correlated_normal, d - 1) if correlated else None,
        true_means=true_means,
        defaults={
            "procedure": "ts+" if noise == "proportional" else "ts",
            "delta": 1,
            "n0": 50,
            "design": {"kind": "lhs", "size": 2 * d} if large else {"kind": "factorial", "levels": [0, 0.5]},
        },
        description="A linear test problem of Shen, Hong and Zhang (2021).",
    )


def _correlated_normal(dimensions: int, n: int, rng: np.random.Generator) -> Floats:
    """N(0.5, Σ) with variances 1 and covariances 0.5, conditioned on the unit cube."""
    kept = np.empty((0, dimensions))
    while len(kept) < n:
        shared, own = rng.standard_normal((4 * n, 1)), rng.standard_normal((4 * n, dimensions))
        drawn = 0.5 + np.sqrt(0.5) * (shared + own)
        kept = np.vstack([kept, drawn[np.all((drawn >= 0) & (drawn <= 1), axis=1)]])
    return kept[:n]
