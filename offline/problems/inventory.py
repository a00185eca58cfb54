"""Ordering two products once last period's demands are known: Keslin et al. (2022), section 4.2."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from covarank import Continuous, Problem
from covarank.arrays import Floats

ORDERS = np.array([(100, 150), (100, 300), (100, 450), (200, 150), (200, 300), (300, 150), (300, 300), (400, 150)])
PRICES, COSTS = np.array([10, 15]), np.array([6, 7])
# The paper calls 40 a variance, but only a standard deviation of 40 gives its delta.
DEMAND = stats.norm(195, 40)
CORRELATION = 0.9
_SPREAD = 40 * np.sqrt(1 - CORRELATION**2)


def _expected_demands(x: Mapping[str, Any]) -> Floats:
    demands: Floats = 195 + CORRELATION * (np.array([x["demand_1"], x["demand_2"]], dtype=float).T - 195)
    return demands


def simulate(alternative: str, x: dict[str, float], n: int, rng: np.random.Generator) -> Floats:
    order = ORDERS[int(alternative) - 1]
    demands = _expected_demands(x) + _SPREAD * rng.standard_normal((n, 2))
    profits: Floats = np.minimum(demands, order) @ PRICES - order @ COSTS
    return profits


def true_means(columns: Mapping[str, Any]) -> Floats:
    surplus = (ORDERS - _expected_demands(columns)[..., None, :]) / _SPREAD
    unsold = _SPREAD * (surplus * stats.norm.cdf(surplus) + stats.norm.pdf(surplus))
    profits: Floats = (ORDERS - unsold) @ PRICES - ORDERS @ COSTS
    return profits


def inventory() -> Problem:
    return Problem(
        [str(i + 1) for i in range(len(ORDERS))],
        [Continuous("demand_1", distribution=DEMAND), Continuous("demand_2", distribution=DEMAND)],
        simulate,
        common_random_numbers=True,
        true_means=true_means,
        defaults={"procedure": "rscc", "delta": 363, "n0": 9, "design": {"kind": "lhs", "size": 30}},
        description="Profit from ordering two products, after Keslin et al. (2022).",
    )
