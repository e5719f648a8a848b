"""The covariance of the outcome's shortfall below any threshold, under any design.

The shortfall ``(q − y)₊`` is needed at thousands of thresholds. Its mean is exact, from the sorted cells. Its
covariance is that of the nearest blend of a few thresholds, the knots, which differs from it on few rows and by
little. A row is a blend of two knots, so the features stay sparse.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from identkit.core.arrays import Array
from identkit.moments.features import Features
from identkit.moments.sorted_cells import SortedCell


@dataclass(frozen=True)
class Hinges:
    """In each cell: the powers of y up to `ORDER`, y with its control taken as known, and each knot's shortfall."""

    ORDER: ClassVar[int] = 3
    LINEAR: ClassVar[int] = ORDER + 1
    """The position in a cell of y with its control taken as known, as it is for the shortfalls."""

    knots: Array
    powers: Array
    """The means of the powers, by cell."""
    cov: Array

    @staticmethod
    def width_for(knots: Array) -> int:
        return Hinges.LINEAR + 1 + knots.shape[1]

    @property
    def width(self) -> int:
        """The number of features in a cell."""
        return self.width_for(self.knots)

    @staticmethod
    def of(knots: Array, means: Array, cov: Array) -> "Hinges":
        """Turn the covariance of `hinge_features`, which are blending weights, into that of the shortfalls."""
        blocks = [sparse.block_diag([np.eye(Hinges.LINEAR + 1), np.subtract.outer(q, q).clip(0)]) for q in knots]
        change = sparse.block_diag(blocks, format="csr")
        return Hinges(knots, means.reshape(len(knots), -1)[:, : Hinges.LINEAR], change @ (change @ cov).T)

    def take(self, cells: Array) -> "Hinges":
        """Return the same with the cells in another order."""
        rows = (cells[:, None] * self.width + np.arange(self.width)).ravel()
        return Hinges(self.knots[cells], self.powers[cells], self.cov[np.ix_(rows, rows)])

    def shortfall(self, cell: int, thresholds: Array) -> tuple[Array, Array]:
        """Return the two features that blend to a cell's shortfall below each threshold, and their weights."""
        below, upper = _blend(self.knots[cell], thresholds)
        first = cell * self.width + self.LINEAR + 1 + below
        return np.stack([first, first + 1], axis=-1), np.stack([1 - upper, upper], axis=-1)


def knots_of(cells: Sequence[SortedCell]) -> Array:
    """Choose each cell's knots: its ends, and quantiles that crowd into the tails. Many cells get fewer."""
    count = 17 if len(cells) <= 8 else 9
    shares = np.concatenate([[0], ndtr(np.linspace(-2.7, 2.7, count - 2)), [1]])
    found = [np.unique(cell.quantiles(shares)[0]) for cell in cells]
    return np.array([np.append(q, q[-1] + np.arange(1, count - len(q) + 1)) for q in found])


def _blend(knots: Array, values: Array) -> tuple[Array, Array]:
    below = (np.searchsorted(knots, values, "right") - 1).clip(0, len(knots) - 2)
    return below, (values - knots[below]) / np.diff(knots)[below]


def hinge_features(y: Array, cell: Array, knots: Array) -> Features:
    """Return y, and the weights of the two knots that blend to it."""
    below, upper = np.zeros(len(y), dtype=np.intp), np.zeros(len(y))
    for code, own in enumerate(knots):
        rows = np.flatnonzero(cell == code)
        below[rows], upper[rows] = _blend(own, y[rows])
    width = Hinges.width_for(knots)
    columns = (cell * width + Hinges.LINEAR)[:, None] + np.column_stack([np.zeros_like(below), below + 1, below + 2])
    return Features(columns, np.column_stack([y, 1 - upper, upper]), len(knots) * width)
