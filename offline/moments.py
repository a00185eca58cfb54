"""Running summaries of outcomes, so that outcomes need not be kept."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from covarank.arrays import Floats, Ints


@dataclass(frozen=True)
class Moments:
    """For each alternative (rows) and design point (columns): count, mean and sum of squared deviations."""

    count: Ints
    mean: Floats
    squares: Floats

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> Self:
        return cls(np.zeros(shape, dtype=np.int64), np.zeros(shape), np.zeros(shape))

    @property
    def variance(self) -> Floats:
        return self.squares / (self.count - 1)

    def absorb(
        self, where: tuple[int, int] | slice, count: Ints | int, mean: Floats | float, squares: Floats | float
    ) -> None:
        """Add further outcomes in place (Chan, Golub and LeVeque 1983)."""
        before = self.count[where]
        total, shift = before + count, mean - self.mean[where]
        share = count / np.maximum(total, 1)
        self.squares[where] += squares + before * share * shift * shift
        self.mean[where] += share * shift
        self.count[where] = total

    def __add__(self, other: Self) -> Self:
        total = type(self)(self.count.copy(), self.mean.copy(), self.squares.copy())
        total.absorb(slice(None), other.count, other.mean, other.squares)
        return total
