"""Algorithm 1 of Alban, Chick and Zoumpoulis in plain NumPy, line for line. The tests' reference, too.

Only line 23 differs: it takes the gain of equation (7), not the logarithm of the whole reward.
It shares no code with the product: it keeps the covariance itself, and walks the pipeline subject by subject.
`design(x)` has the row w ⊗ x for each alternative w.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from covarank.arrays import Floats


def log_h(a: Floats, b: Floats) -> float:
    lines: list[tuple[float, float]] = []
    starts: list[float] = []
    for slope, height in sorted(zip(b.tolist(), a.tolist(), strict=True)):
        while lines and (slope == lines[-1][0] or (lines[-1][1] - height) / (slope - lines[-1][0]) <= starts[-1]):
            del lines[-1], starts[-1]
        starts.append((lines[-1][1] - height) / (slope - lines[-1][0]) if lines else -np.inf)
        lines.append((slope, height))
    if len(lines) == 1:
        return -np.inf
    s = np.abs(starts[1:])
    # 1 − s × Mills' ratio, or its leading term where that would cancel.
    rest = np.where(s < 1e4, 1 - s * special.erfcx(s / np.sqrt(2)) * np.sqrt(np.pi / 2), 1 / (1 + s * s))
    terms = np.log(np.diff([slope for slope, _ in lines]) * rest) - s * s / 2
    return float(np.logaddexp.reduce(terms) - np.log(2 * np.pi) / 2)


@dataclass
class Belief:
    mean: Floats
    covariance: Floats
    noise: float

    def preposterior(self, row: Floats) -> Floats:
        """Equation (3)."""
        step: Floats = self.covariance @ row / np.sqrt(self.noise**2 + row @ self.covariance @ row)
        return step

    def observe(self, row: Floats, outcome: float) -> None:
        """Equations (2a) and (2b)."""
        step = self.preposterior(row)
        self.mean = self.mean + step * (outcome - row @ self.mean) / np.sqrt(
            self.noise**2 + row @ self.covariance @ row
        )
        self.covariance = self.covariance - np.outer(step, step)


def indices(
    belief: Belief,
    pipeline: Sequence[Floats],
    subject: Floats,
    draw_design: Callable[[], Floats],
    etas: tuple[int, int],
    rng: np.random.Generator,
    conditioning: bool = True,
    common: bool = True,
) -> Floats:
    """`subject` is its design, and `draw_design` gives that of a member of the population."""
    cleared, steps = Belief(belief.mean, belief.covariance, belief.noise), np.empty((len(pipeline), len(belief.mean)))
    for step, row in zip(steps, pipeline, strict=True):
        step[:] = cleared.preposterior(row)
        cleared.covariance = cleared.covariance - np.outer(step, step)
    slopes = [cleared.preposterior(row) for row in subject]
    values = np.empty((len(subject), *etas))
    for j in range(etas[0]):
        for w, slope in enumerate(slopes):
            if w == 0 or not common:
                normals = rng.standard_normal(len(pipeline) + 1)
                mean, designs = belief.mean + normals[:-1] @ steps, [draw_design() for _ in range(etas[1])]
            for i, design in enumerate(designs):
                a, b = design @ mean, design @ slope
                values[w, j, i] = log_h(a, b) if conditioning else (a + b * normals[-1]).max() - a.max()
    flat = values.reshape(len(subject), -1)
    averages: Floats = np.logaddexp.reduce(flat, axis=1) - np.log(flat.shape[1]) if conditioning else flat.mean(axis=1)
    return averages
