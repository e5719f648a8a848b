"""The moment inequalities of DiTraglia and García-Jimeno's equations 17 to 20, from sorted prefix sums.

For cell (t, k), with a_0 = α1 and a_1 = 1 − α1, the lower mixture moment is

    1(z=k) (y − q) { (T − α0) − 1(y ≤ q) 1(T=t) s / a_t },

and the upper one is minus that with y > q. Writing y − q for the paper's y adds its Lemma 3.1
correction, so the plain variance is right. It holds for every q, so it is exact with ties.
Each moment is linear in y on three segments of each cell, so nothing here depends on n.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identkit.core.arrays import Array
from identkit.moments.sorted_cells import SortedCell


@dataclass(frozen=True)
class RateInequalities:
    """Two first-stage inequalities at each z; then, with `mixtures`, (lower, upper) for T = 0 and 1 at each z."""

    cells: Sequence[tuple[SortedCell, SortedCell]]
    mixtures: bool = True

    @cached_property
    def n(self) -> float:
        return sum(cell.mass for pair in self.cells for cell in pair)

    @property
    def count(self) -> int:
        return len(self.cells) * (6 if self.mixtures else 2)

    def cuts(self, k: int, t: int, alpha0: Array, alpha1: Array) -> tuple[Array, Array, Array, Array]:
        """Return, for a cell, where its moments apply, s/a_t, its two quantiles, and the rows at or below each."""
        cell, whole = self.cells[k][t], self.cells[k][0].mass + self.cells[k][1].mass
        a, s = (alpha1, 1 - alpha1)[t], 1 - alpha0 - alpha1
        applies = ((alpha1, alpha0)[t] > 0) & (s > 0) & (cell.mass > 0)
        ratio = np.divide(s, a, out=np.ones_like(s), where=applies)
        share = (self.cells[k][1].mass - alpha0 * whole) / ratio / max(cell.mass, 1)
        edge = min(2 / (math.sqrt(self.n) * math.log(max(self.n, 2))), 0.5)
        share = share.clip(edge, 1 - edge)
        return applies, ratio, *cell.quantiles(np.array([share, 1 - share]))

    def _ratio(self, first: Array, second: Array) -> Array:
        """Return a t-ratio from the sums of a moment and of its square."""
        mean = first / self.n
        return math.sqrt(self.n) * mean / np.sqrt(np.maximum(second / self.n - mean**2, 1e-20))

    def first_stage_ratios(self, alpha0: Array, alpha1: Array) -> Array:
        """Return the t-ratios of equation 17, a column each."""
        columns = []
        for unreported, reported in self.cells:
            for own, other, rate in [
                (reported.mass, unreported.mass, alpha0),
                (unreported.mass, reported.mass, alpha1),
            ]:
                columns.append(self._ratio(own * (1 - rate) - other * rate, own * (1 - rate) ** 2 + other * rate**2))
        return np.stack(columns, axis=-1)

    def mixture_ratios(self, alpha0: Array, alpha1: Array, guarded: bool = False) -> Array:
        """Return the t-ratios of the mixture moments, a column each; infinity where one does not apply.

        A small rate implies a few misreported rows, and a sample that lacks them by chance also lacks
        their variance, so the paper's ratio rejects too often. If `guarded`, the rows that would make
        up a shortfall count in the variance. That vanishes in large samples at any fixed rate.
        """
        columns = []
        side = np.array([[1], [-1]])
        for k, pair in enumerate(self.cells):
            for t, cell in enumerate(pair):
                applies, ratio, q, rows = self.cuts(k, t, alpha0, alpha1)
                tail = cell.powers(2)[:, rows]
                tail[:, 1] = cell.powers(2)[:, -1:] - tail[:, 1]
                # Weights are T − α0 on each whole cell, changed on the tail.
                first, second = np.zeros((2, *q.shape))
                for sums, weight, square in [
                    (pair[0].powers(2)[:, -1], -alpha0, alpha0**2),
                    (pair[1].powers(2)[:, -1], 1 - alpha0, (1 - alpha0) ** 2),
                    (tail, -ratio, ratio * (ratio - 2 * (t - alpha0))),
                ]:
                    first += weight * (sums[1] - q * sums[0])
                    second += square * (sums[2] - q * (2 * sums[1] - q * sums[0]))
                if guarded and pair[1 - t].mass:
                    row = ratio * np.abs(pair[1 - t].total / pair[1 - t].mass - q)
                    second += np.maximum(-side * first, 0) * row
                columns += list(np.where(applies, self._ratio(side * first, second), np.inf))
        return np.stack(columns, axis=-1)

    def ratios(self, alpha0: Array, alpha1: Array) -> Array:
        """Return all the t-ratios."""
        first = self.first_stage_ratios(alpha0, alpha1)
        return np.hstack([first, self.mixture_ratios(alpha0, alpha1)]) if self.mixtures else first

    def segments(self, alpha0: Array, alpha1: Array, degree: int) -> tuple[Array, Array]:
        """Return each moment's coefficients of 1 and y on each segment, and the segments' sums of powers of y.

        The axes are the null; the moment (for the coefficients only); z; T; the segment; and the power.
        """
        levels, size = len(self.cells), len(alpha0)
        coefficients = np.zeros((size, self.count, levels, 2, 3, 2))
        sums = np.zeros((size, levels, 2, 3, degree + 1))
        weights = np.arange(2) - alpha0[:, None]
        for k, pair in enumerate(self.cells):
            coefficients[:, 2 * k, k, :, :, 0] = weights[..., None]
            coefficients[:, 2 * k + 1, k, :, :, 0] = (1 - np.arange(2) - alpha1[:, None])[..., None]
            for t, cell in enumerate(pair):
                _, ratio, q, rows = self.cuts(k, t, alpha0, alpha1)
                ends = np.vstack([np.zeros(size, dtype=int), np.sort(rows, axis=0), np.full(size, len(cell.values))])
                sums[:, k, t] = np.diff(cell.powers(degree)[:, ends], axis=1).T
                for upper in range(2 * self.mixtures):
                    weight = np.repeat(weights[..., None], 3, axis=-1)
                    weight[:, t] -= ratio[:, None] * ((ends[1:] > rows[upper]) == upper).T
                    line = np.column_stack([-q[upper], np.ones(size)])[:, None, None]
                    coefficients[:, 2 * levels + 4 * k + 2 * t + upper, k] = (1 - 2 * upper) * weight[..., None] * line
        return coefficients, sums
