"""Nearly linear random surfaces, after Shen, Hong and Zhang (2021), section 7.2."""

from collections.abc import Iterator, Mapping
from itertools import islice, product
from math import factorial
from typing import Any

import numpy as np

from covarank import Continuous, Problem
from covarank.arrays import Floats

_ALTERNATIVES = 5
_LEAST_R_SQUARED = 0.8
_ORDERS = np.arange(16)
_ROOT_FACTORIALS = np.sqrt([float(factorial(order)) for order in _ORDERS])


def field_features(contexts: Floats, roughness: float) -> Floats:
    """Functions whose inner product is exp(−λ‖z − z′‖²), by the power series of exp(2λzz′).

    With standard normal weights they give the paper's Gaussian field at any context, not only on a grid.
    """
    features = np.ones((len(contexts), 1))
    for centred in (contexts - 0.5).T[:, :, None]:
        along = np.exp(-roughness * centred**2) * (np.sqrt(2 * roughness) * centred) ** _ORDERS / _ROOT_FACTORIALS
        features = (features[:, :, None] * along[:, None, :]).reshape(len(contexts), -1)
    return features


def surfaces(d: int, roughness: float, instance: int) -> Problem:
    """`d` counts the intercept, and `roughness` is the paper's λ."""
    names = [f"x{j}" for j in range(1, d)]
    grid = np.array(list(product(np.linspace(0, 1, 101), repeat=d - 1)))
    on_grid, slopes = field_features(grid, roughness), np.linalg.qr(grid - 0.5)[0]
    on_grid -= on_grid.mean(axis=0)

    def is_nearly_linear(weights: Floats) -> bool:
        heights = on_grid @ weights
        return bool(np.sum((slopes.T @ heights) ** 2) > _LEAST_R_SQUARED * heights @ heights)

    rng = np.random.default_rng(instance)
    draws: Iterator[Floats] = (rng.standard_normal(size=(len(on_grid.T),)) for _ in range(10**6))
    weights = np.array(list(islice(filter(is_nearly_linear, draws), _ALTERNATIVES)))

    def true_means(columns: Mapping[str, Any]) -> Floats:
        contexts = np.array([columns[name] for name in names], dtype=float).T
        means: Floats = field_features(np.atleast_2d(contexts), roughness) @ weights.T
        return means if contexts.ndim == 2 else means[0]

    def simulate(alternative: str, x: dict[str, float], n: int, rng: np.random.Generator) -> Floats:
        return rng.normal(true_means(x)[int(alternative) - 1], 1, n)

    return Problem(
        [str(i + 1) for i in range(_ALTERNATIVES)],
        [Continuous(name, 0, 1) for name in names],
        simulate,
        true_means=true_means,
        defaults={"procedure": "ts", "delta": 0.2, "n0": 50, "design": {"kind": "minimax", "size": 2**d}},
        description="Random, nearly linear surfaces of Shen, Hong and Zhang (2021).",
    )
