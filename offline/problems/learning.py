"""The two problems of Li, Zhang and Zheng (2018), section 5: standard normal covariates, noise of variance 0.5."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats

from covarank import Continuous, Problem
from covarank.arrays import Floats

Surface = Callable[[Mapping[str, Any]], Any]


def sparse(instance: int) -> Problem:
    """Each mean has ten slopes of ±1 among 1,000 covariates."""
    rng = np.random.default_rng(instance)

    def plane() -> Surface:
        slopes = dict(zip(rng.choice(1_000, 10, replace=False) + 1, rng.choice([-1.0, 1.0], 10), strict=True))
        return lambda x: sum(slope * np.asarray(x[f"x{j}"]) for j, slope in slopes.items())

    return _problem([plane() for _ in range(3)], 1_000, {"procedure": "hc", "delta": 1, "budget": 300}, "Sparse planes")


def forest(instance: int) -> Problem:
    """Each mean is a sum of three random trees over 10 covariates.

    The paper gives no more than that. Depths of 2 to 4, splits from N(0, 0.5²), leaves from N(0, 1) and delta are ours.
    """
    rng = np.random.default_rng(instance)

    def tree(depth: int) -> Surface:
        if depth == 0:
            leaf = rng.standard_normal()
            return lambda x: leaf
        name, threshold, left, right = f"x{rng.integers(1, 11)}", rng.normal(0, 0.5), tree(depth - 1), tree(depth - 1)

        def split(x: Mapping[str, Any]) -> Any:
            if isinstance(x[name], float):
                return (left if x[name] <= threshold else right)(x)
            return np.where(np.asarray(x[name]) <= threshold, left(x), right(x))

        return split

    def trees() -> Surface:
        members = [tree(int(rng.integers(2, 5))) for _ in range(3)]
        return lambda x: sum(member(x) for member in members)

    defaults = {"procedure": "gd", "model": "forest", "delta": 0.5, "budget": 9_000}
    return _problem([trees() for _ in range(3)], 10, defaults, "Random forests")


def _problem(surfaces: list[Surface], d: int, defaults: dict[str, Any], what: str) -> Problem:
    def simulate(alternative: str, x: dict[str, float], n: int, rng: np.random.Generator) -> Floats:
        return rng.normal(surfaces[int(alternative) - 1](x), np.sqrt(0.5), n)

    normal = stats.norm()
    return Problem(
        ["1", "2", "3"],
        [Continuous(f"x{j + 1}", distribution=normal) for j in range(d)],
        simulate,
        true_means=lambda columns: np.stack([surface(columns) for surface in surfaces], axis=-1),
        defaults=defaults,
        description=f"{what}, after Li, Zhang and Zheng (2018).",
    )
