"""Eight treatments for sepsis: Alban, Chick and Zoumpoulis, section 5. A research model, not medical advice.

The values that the paper leaves out are from the authors' published experiments.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from covarank import Categorical, Continuous, Integer, Problem
from covarank.arrays import Floats

TREATMENTS = [str(number) for number in range(1, 9)]
TERMS = {
    "shared": ["intercept", "endotype", "severity"],
    "per_alternative": {"4": ["intercept"], **{name: ["endotype=2"] for name in "5678"}},
}
# How nature draws the ten coefficients, in the order of the terms.
NATURE = np.diag(np.full(10, 4.0))
NATURE[6:, 6:] += [[0, 1, 1, 0.5], [1, 0, 0.5, 1], [1, 0.5, 0, 1], [0.5, 1, 1, 0]]


def design(shared: Floats) -> Floats:
    """From contexts' five shared terms: what multiplies each coefficient, by context and treatment."""
    terms = np.zeros((len(shared), 8, 10))
    terms[:, :, :5], terms[:, 3, 5] = shared[:, None, :], 1
    terms[:, range(4, 8), range(6, 10)] = shared[:, 1:2]
    return terms


def sepsis(continuous: bool, instance: int) -> Problem:
    coefficients = np.linalg.cholesky(NATURE) @ np.random.default_rng(instance).standard_normal(10)
    by_endotype = coefficients[0] + np.r_[0, coefficients[1:4]][:, None] + np.zeros(8)
    by_endotype[:, 3] += coefficients[5]
    by_endotype[1, 4:] += coefficients[6:]

    def true_means(columns: Mapping[str, Any]) -> Floats:
        endotype, severity = np.asarray(columns["endotype"], dtype=int), np.asarray(columns["severity"])
        means: Floats = by_endotype[endotype - 1] + coefficients[4] * severity[..., None]
        return means

    def simulate(alternative: str, x: dict[str, Any], n: int, rng: np.random.Generator) -> Floats:
        return rng.normal(true_means(x)[int(alternative) - 1], 1, n)

    return Problem(
        TREATMENTS,
        [
            Categorical("endotype", [1, 2, 3, 4], weights=[59, 129, 184, 150]),
            Continuous("severity", distribution=stats.norm(1, 1))
            if continuous
            else Integer("severity", 0, 2, weights=[1, 2, 1]),
        ],
        simulate,
        true_means=true_means,
        defaults={
            "procedure": "fevi-mc",
            "budget": 600,
            "delta": 0.1,  # ours: the paper has none
            "noise": 1,
            "terms": TERMS,
            "prior": {"mean": [0] * 5 + [4] * 5, "covariance": 4 * NATURE},
        },
        description="Treatments for sepsis, after Alban, Chick and Zoumpoulis. A research model, not medical advice.",
    )
