"""Sparse features: each row has a few of them, and every row has as many."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from identkit.core.arrays import Array


@dataclass(frozen=True)
class Features:
    """A matrix of `count` features, of which each row has the `values` at the positions `columns`."""

    columns: Array
    values: Array
    count: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values), self.count

    @property
    def matrix(self) -> Any:
        pointers = np.arange(0, self.values.size + 1, self.values.shape[1], dtype=np.int32)
        return sparse.csr_array(
            (self.values.ravel(), self.columns.astype(np.int32, copy=False).ravel(), pointers), self.shape
        )

    def scaled(self, factor: Array) -> "Features":
        """Multiply each row by a number."""
        return replace(self, values=self.values * factor[:, None])

    def beside(self, other: "Features") -> "Features":
        """Add another's features, which are at other positions."""
        return Features(np.hstack([self.columns, other.columns]), np.hstack([self.values, other.values]), self.count)


def sums_by(groups: Array, count: int, weights: Array, matrix: Array | Features) -> Array:
    """Return the weighted sums of a matrix's rows in each of `count` groups, in one pass."""
    if not isinstance(matrix, Features):
        return sparse.csc_array((weights, groups, np.arange(len(groups) + 1)), (count, len(groups))) @ matrix
    places, values = (groups * matrix.count)[:, None] + matrix.columns, matrix.values * weights[:, None]
    return np.bincount(places.ravel(), values.ravel(), count * matrix.count).reshape(count, matrix.count)


def as_matrix(matrix: Array | Features) -> Any:
    """Return a dense matrix as it is, and features as a sparse one."""
    return matrix.matrix if isinstance(matrix, Features) else matrix
