"""Problems with known means, each made to strain a guarantee in one way. δ is 1 throughout."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from covarank import Categorical, Continuous, Problem
from covarank.arrays import Floats

Means = Callable[[Floats], list[Any]]
Noise = Callable[[int, float, Floats, int, np.random.Generator], Any]
"""From the alternative, its mean, the covariates, n and the stream to outcomes."""


def normal(spread: float) -> Noise:
    return lambda i, mean, x, n, rng: rng.normal(mean, spread, n)


def make(means: Means, d: int, noise: Noise, paired: bool = False, groups: int = 0) -> Problem:
    """`d` covariates are uniform on 0 to 1. With `groups`, one more is categorical."""
    covariates: list[Any] = [Continuous(f"x{j}", 0, 1) for j in range(d)]
    covariates += [Categorical("group", range(groups))] if groups else []

    def true_means(columns: Mapping[str, Any]) -> Floats:
        x = np.array([columns[covariate.name] for covariate in covariates], dtype=float)
        return np.stack([mean + 0 * x[0] for mean in means(x)], axis=-1)

    def simulate(alternative: str, context: dict[str, Any], n: int, rng: np.random.Generator) -> Any:
        x = np.array(list(context.values()), dtype=float)
        return noise(int(alternative), float(means(x)[int(alternative)]), x, n, rng)

    names = [str(i) for i in range(len(means(np.zeros(len(covariates)))))]
    return Problem(names, covariates, simulate, "max", paired, true_means=true_means, defaults={"delta": 1})


def _slippage(x: Floats) -> list[Any]:
    return [x[0], x[0] + 1, x[0]]


def _shared(i: int, mean: float, x: Floats, n: int, rng: np.random.Generator) -> Any:
    """Most of the noise is common, and the rest differs by alternative and context."""
    draws = rng.standard_normal((4, n))
    return mean + 20 * draws[3] + (1 + i) * (0.3 + 2 * x[0]) * draws[i]


def _rare(i: int, mean: float, x: Floats, n: int, rng: np.random.Generator) -> Any:
    """A prize of 200, won a few times in a hundred."""
    return 200.0 * (rng.random(n) < (2 + mean) / 200)


def _bump(x: Floats, width: float, at: float = 0.5) -> Any:
    return np.exp(-(((x - at) / width) ** 2) / 2)


def _chessboard(x: Floats) -> list[Any]:
    return [0 * x[0], 3.0 * ((x[0] > 0.4) ^ (x[1] > 0.6)) - 1.5]


def random_planes(seed: int) -> Problem:
    rng = np.random.default_rng(seed)
    k, d, spreads = rng.integers(2, 7), int(rng.integers(1, 6)), rng.uniform(1, 8, 6)
    planes = rng.normal(0, 1.5, (k, d + 2))
    return make(
        lambda x: [plane[0] + plane[1:-1] @ (x[:d] - 0.5) + plane[-1] * (x[d] == 1) for plane in planes],
        d,
        lambda i, mean, x, n, rng: rng.normal(mean, spreads[i] * (0.5 + x[0]), n),
        groups=3,
    )


def random_waves(seed: int) -> Problem:
    rng = np.random.default_rng(seed)
    k, d = rng.integers(2, 5), int(rng.integers(1, 4))
    waves, phases = rng.normal(0, rng.uniform(1, 4), (k, 3, d)), rng.uniform(0, 2 * np.pi, (k, 3))
    return make(
        lambda x: [1.2 * np.sin((wave @ x).T + phase).sum(axis=-1) for wave, phase in zip(waves, phases, strict=True)],
        d,
        normal(rng.uniform(1, 6)),
    )


LINEAR = {
    "slippage": make(_slippage, 2, normal(5)),
    "ties": make(lambda x: [x[0] + 1, x[0] + 1, x[0], x[0]], 2, normal(5)),
    "crossing planes": make(lambda x: [3 * x[0], 3 * x[1], 1.5 + 0 * x[0]], 2, normal(5)),
    "unequal variances": make(_slippage, 2, lambda i, mean, x, n, rng: rng.normal(mean, (1 + i) * (0.5 + 4 * x[0]), n)),
    "skewed": make(
        _slippage, 2, lambda i, mean, x, n, rng: mean + 3 * (rng.lognormal(0, 1, n) - np.exp(0.5)) * (i == 1 or -1)
    ),
    "rare events": make(_slippage, 2, _rare),
    "paired, unequal variances": make(_slippage, 2, _shared, paired=True),
    "paired, mostly zero": make(_slippage, 2, _rare, paired=True),
}
NONLINEAR = {
    "best in the middle": make(lambda x: [0 * x[0], 5 * _bump(x[0], 0.12) - 2], 1, normal(3)),
    "best in the middle, noise 10": make(lambda x: [0 * x[0], 5 * _bump(x[0], 0.12) - 2], 1, normal(10)),
    "a narrow bump off centre": make(lambda x: [0 * x[0], 5 * _bump(x[0], 0.05, 0.3) - 2, x[1] - 1], 2, normal(2)),
    "a dome": make(lambda x: [0 * x[0], 2 - 16 * (x[0] - 0.5) ** 2, 2 * x[1] - 1], 3, normal(5)),
    "a wave": make(lambda x: [0 * x[0], 2 * np.sin(4 * np.pi * x[0])], 2, normal(3)),
    "a chessboard": make(_chessboard, 2, normal(2)),
    "a chessboard, noise 6": make(_chessboard, 2, normal(6)),
    "a step among 8 covariates": make(lambda x: [x[1], x[1] + 4.0 * (abs(x[0] - 0.5) < 0.2) - 2], 8, normal(2)),
}
