"""Reduce rows to cell summaries, once.

Within a cell of the discrete variables, every moment is a polynomial in the outcome. So counts
and sums of powers by cell give every moment and its covariance, and nothing after this step
depends on the number of rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identkit.core.arrays import Array
from identkit.data.columns import Coded

CHUNK = 1 << 15  # Rows at a time: their powers stay in the processor's cache.


@dataclass(frozen=True)
class Summary:
    """Sums of powers of ``(y − centre) / scale`` in each cell.

    The *features* are ``1(cell) * y**j`` for j up to `order`; their covariance needs twice that.
    """

    sums: Array
    """One axis for each discrete variable, then one for the power."""
    centre: float = 0.0
    scale: float = 1.0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sums.shape[:-1]

    @property
    def order(self) -> int:
        return (self.sums.shape[-1] - 1) // 2

    @property
    def counts(self) -> Array:
        return self.sums[..., 0]

    @property
    def n(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def mean(self) -> Array:
        """The mean of each feature, by cell and power."""
        return self.sums[..., : self.order + 1] / self.n

    def covariance(self, loadings: Array) -> Array:
        """Return the sampling covariance of linear combinations of `mean`, one for each first index."""
        powers = np.arange(self.order + 1)
        second = self.sums.reshape(-1, self.sums.shape[-1])[:, powers[:, None] + powers] / self.n
        by_cell = loadings.reshape(len(loadings), len(second), len(powers))
        flat = by_cell.reshape(len(loadings), self.mean.size)
        centre = flat @ self.mean.ravel()
        raw = np.einsum("acj,cjk->ack", by_cell, second).reshape(flat.shape) @ flat.T
        return (raw - np.outer(centre, centre)) / self.n

    def regroup(self, groups: Array, shape: tuple[int, ...], order: int) -> "Summary":
        """Merge or reorder cells: `groups` gives each cell's flat position in the new `shape`."""
        sums = np.zeros((math.prod(shape), 2 * order + 1))
        np.add.at(sums, groups.ravel(), self.sums[..., : 2 * order + 1].reshape(-1, 2 * order + 1))
        return replace(self, sums=sums.reshape(*shape, -1))

    def keep(self, axes: Sequence[int], order: int) -> "Summary":
        """Keep some variables, in the order given, and sum over the others."""
        shape = tuple(self.shape[axis] for axis in axes)
        return self.regroup(np.ravel_multi_index(tuple(np.indices(self.shape)[list(axes)]), shape), shape, order)

    def raw(self) -> "Summary":
        """Return the summary of the outcome in its own units."""
        new, old = np.ogrid[: self.sums.shape[-1], : self.sums.shape[-1]]
        change = np.vectorize(math.comb)(new, old) * self.scale**old * self.centre ** np.maximum(new - old, 0)
        return Summary(self.sums @ change.T)


def summarize(outcome: Array | None, columns: Sequence[Coded], order: int) -> Summary:
    """Reduce rows to the sums that moments up to `order` need."""
    shape = tuple(column.levels for column in columns)
    n = len(outcome) if outcome is not None else len(columns[0].codes)
    centre, scale = _origin_and_unit(outcome) if outcome is not None and order else (0.0, 1.0)
    sums = np.zeros((2 * order + 1, math.prod(shape)))
    for start in range(0, n, CHUNK):
        rows = slice(start, start + CHUNK)
        cell = np.zeros(min(CHUNK, n - start), dtype=np.intp)
        for column in columns:
            cell *= column.levels
            cell += column.codes[rows]
        sums[0] += np.bincount(cell, minlength=sums.shape[1])
        if outcome is not None and order:
            y = (outcome[rows] - centre) / scale
            power = np.ones_like(y)
            for row in sums[1:]:
                power *= y
                row += np.bincount(cell, power, minlength=len(row))
    return Summary(sums.T.reshape(*shape, -1), centre, scale)


def _origin_and_unit(outcome: Array) -> tuple[float, float]:
    centre = float(outcome.mean())
    chunks = (outcome[start : start + CHUNK] - centre for start in range(0, len(outcome), CHUNK))
    return centre, math.sqrt(sum(float(np.einsum("i,i", chunk, chunk)) for chunk in chunks) / len(outcome)) or 1.0
