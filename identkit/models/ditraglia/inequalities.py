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
from identkit.models.ditraglia.equalities import RateEqualities
from identkit.moments.sorted_cells import SortedCell
from identkit.moments.summary import Summary
from identkit.moments.thin_cells import Unseen


@dataclass(frozen=True)
class RateInequalities:
    """Two first-stage inequalities at each z; then, with `mixtures`, (lower, upper) for T = 0 and 1 at each z."""

    cells: Sequence[tuple[SortedCell, SortedCell]]
    mixtures: bool = True
    unseen: Unseen | None = None
    """The rows that thin cells may lack, which count in each moment's variance."""

    @cached_property
    def n(self) -> float:
        return sum(cell.mass for pair in self.cells for cell in pair)

    @property
    def count(self) -> int:
        return len(self.cells) * (6 if self.mixtures else 2)

    @cached_property
    def summary(self) -> Summary:
        """The summary by z and T, up to third moments."""
        return Summary(np.array([[cell.powers(6)[:, -1] for cell in pair] for pair in self.cells]))

    @cached_property
    def _unseen(self) -> list[list[tuple[int, float, float]]]:
        return [[] if self.unseen is None else self.unseen.at(k) for k in range(len(self.cells))]

    def cuts(self, k: int, t: int, alpha0: Array, alpha1: Array) -> tuple[Array, Array, Array, Array]:
        """Return, for a cell, where its moments apply, s/a_t, its two quantiles, and the rows at or below each."""
        cell, whole = self.cells[k][t], self.cells[k][0].mass + self.cells[k][1].mass
        s = 1 - alpha0 - alpha1
        applies = np.minimum(alpha0 if t else alpha1, s) > (0 if cell.mass else np.inf)
        ratio = np.divide(s, 1 - alpha1 if t else alpha1, out=np.ones(s.shape), where=applies)
        share = (self.cells[k][1].mass - alpha0 * whole) / ratio / max(cell.mass, 1)
        edge = min(2 / (math.sqrt(self.n) * math.log(max(self.n, 2))), 0.5)
        share = np.minimum(np.maximum(share, edge), 1 - edge)
        return applies, ratio, *cell.quantiles(np.array([share, 1 - share]))

    def _simple_variance(self, first: Array, second: Array) -> Array:
        """Return a moment's variance in a simple sample, from its sum and that of its square."""
        return np.maximum(second / self.n - (first / self.n) ** 2, 1e-20)

    def _ratio(self, first: Array, variance: Array) -> Array:
        return first / np.sqrt(self.n * np.maximum(variance, 1e-20))

    def first_stage_variance(self, k: int, t: int, rate: Array, simple: Array) -> Array:
        """Return n times the variance of a first-stage moment's mean, given what it is in a simple sample."""
        return simple

    def mixture_variance(self, k: int, t: int, alpha0: Array, ratio: Array, q: Array, simple: Array) -> Array:
        """Return the same for a cell's two mixture moments."""
        return simple

    def first_stage_ratios(self, alpha0: Array, alpha1: Array) -> Array:
        """Return the t-ratios of equation 17, a column each."""
        columns = []
        for k, pair in enumerate(self.cells):
            for t, rate in [(1, alpha0), (0, alpha1)]:
                own, other = pair[t].mass, pair[1 - t].mass
                first = own * (1 - rate) - other * rate
                simple = self._simple_variance(first, own * (1 - rate) ** 2 + other * rate**2)
                variance = self.first_stage_variance(k, t, rate, simple)
                for report, _, part in self._unseen[k]:
                    variance = variance + part / self.n * ((report == t) - rate) ** 2
                columns.append(self._ratio(first, variance))
        return np.array(columns).T

    def mixture_ratios(self, alpha0: Array, alpha1: Array, guarded: bool = False) -> Array:
        """Return the t-ratios of the mixture moments, a column each; infinity where one does not apply.

        A small rate implies a few misreported rows, and a sample that lacks them by chance also lacks
        their variance, so the paper's ratio rejects too often. If `guarded`, the rows that would make
        up a shortfall count in the variance. That vanishes in large samples at any fixed rate.
        """
        found = np.full((len(self.cells), 2, 2, len(alpha0)), np.inf)
        for k, t in np.ndindex(found.shape[:2]):
            applies, ratio, q, rows = self.cuts(k, t, alpha0, alpha1)
            first, simple = self._mixture_moments(k, t, alpha0, ratio, q, rows)
            variance = self.mixture_variance(k, t, alpha0, ratio, q, simple)
            if guarded:
                # A misreported row has the other report's mean. It is in this cell's tail, or in the other cell.
                gaps = [np.abs(cell.total / cell.mass - q) if cell.mass else 0 for cell in self.cells[k]]
                row = np.maximum(ratio * gaps[1 - t], np.abs(1 - t - alpha0) * gaps[t])
                variance = variance * (1 + np.maximum(-first, 0) * row / self.n / simple)
            for report, y, part in self._unseen[k]:
                in_tail = np.array([y <= q[0], y > q[1]]) * (report == t)
                variance = variance + part / self.n * ((y - q) * (report - alpha0 - ratio * in_tail)) ** 2
            np.copyto(found[k, t], self._ratio(first, variance), where=applies)
        return found.reshape(4 * len(self.cells), len(alpha0)).T

    def _mixture_moments(
        self, k: int, t: int, alpha0: Array, ratio: Array, q: Array, rows: Array
    ) -> tuple[Array, Array]:
        """Return the sums of a cell's lower and upper moments, and their variances in a simple sample."""
        totals, weights = self._totals[k].T, np.array([-alpha0, 1 - alpha0])
        mass, first, second = tail = [sums.take(rows) for sums in self.cells[k][t].powers(2)]
        for own, total in zip(tail, totals[:, t], strict=True):
            np.subtract(total, own[1], out=own[1])
        # Make those the tail's sums of powers of y − q. A grid of rates is large, so this works in place.
        second -= q * first
        first -= q * mass
        second -= q * first
        # Weights are T − α0 on each whole cell, changed on the tail.
        plain, squared = totals[:2] @ weights, totals @ weights**2
        first *= -ratio
        first += plain[1] - q * plain[0]
        first[1] *= -1
        second *= ratio * (ratio - 2 * weights[t])
        second += squared[2] - q * (2 * squared[1] - q * squared[0])
        return first, self._simple_variance(first, second)

    @cached_property
    def _totals(self) -> Array:
        """The sums of 1, y and y², by z and T."""
        return np.array([[cell.powers(2)[:, -1] for cell in pair] for pair in self.cells])

    def ratios(self, alpha0: Array, alpha1: Array) -> Array:
        """Return all the t-ratios."""
        if not self.mixtures:
            return self.first_stage_ratios(alpha0, alpha1)
        return np.vstack([self.first_stage_ratios(alpha0, alpha1).T, self.mixture_ratios(alpha0, alpha1).T]).T

    def _segments(self, alpha0: Array, alpha1: Array, degree: int) -> tuple[Array, Array]:
        """Return each moment's coefficients of 1 and y on the segments of its own z, and their sums of powers of y.

        The axes are the null; z; the moment (for the coefficients only); T; the segment; and the power.
        """
        levels, size = len(self.cells), len(alpha0)
        coefficients = np.zeros((size, levels, self.count // levels, 2, 3, 2))
        weights = np.arange(2) - alpha0[:, None]
        coefficients[:, :, 0, ..., 0] = weights[:, None, :, None]
        coefficients[:, :, 1, ..., 0] = (1 - np.arange(2) - alpha1[:, None])[:, None, :, None]
        sums = np.zeros((size, levels, 2, 3, degree + 1))
        if not self.mixtures:
            sums[:, :, :, 0] = self.summary.sums[..., : degree + 1]
            return coefficients, sums
        for t in range(2):
            _, ratios, *by_arm = zip(*(self.cuts(k, t, alpha0, alpha1) for k in range(levels)), strict=True)
            q, rows = (np.array(part).T for part in by_arm)  # By null, side and z.
            ends = np.zeros((size, levels, 4), dtype=int)
            ends[..., 1], ends[..., 2], ends[..., 3] = rows.min(1), rows.max(1), [len(c[t].values) for c in self.cells]
            below = np.array([pair[t].powers(degree)[:, ends[:, k]] for k, pair in enumerate(self.cells)])
            sums[:, :, t] = (below[..., 1:] - below[..., :-1]).transpose(2, 0, 3, 1)
            for upper in range(2):
                own = coefficients[:, :, 2 + 2 * t + upper]
                own[..., 1] = weights[:, None, :, None]
                own[:, :, t, :, 1] -= ratios[0][:, None, None] * ((ends[..., 1:] > rows[:, upper, :, None]) == upper)
                own[..., 0] = -q[:, upper, :, None, None] * own[..., 1]
                own *= 1 - 2 * upper
        return coefficients, sums

    def covariance(self, equalities: RateEqualities | None, rates: Array) -> Array:
        """Return the covariance of these and of the equalities at each row of rates, from the sums on each segment.

        A row has one value of z, so the products of two inequalities at different values are zero.
        """
        terms, size, levels = 4 if equalities else 2, len(rates), len(self.cells)
        linear, sums = self._segments(rates[:, 0], rates[:, 1], terms)
        # The mean of each moment times each power of y, on each segment.
        times = (linear[..., :1] * sums[:, :, None, ..., :-1] + linear[..., 1:] * sums[:, :, None, ..., 1:]) / self.n
        flat = linear.reshape(*linear.shape[:3], -1)
        places = np.hstack(
            [np.arange(2 * levels).reshape(-1, 2), np.arange(2 * levels, self.count).reshape(levels, -1)]
        )
        count = self.count + (equalities.count if equalities else 0)
        means = np.zeros((size, count))  # The equalities' influence functions are centred.
        means[:, places] = times[..., 0].sum(axis=(3, 4))
        cov = -means[:, :, None] * means[:, None, :]
        cov[:, places[:, :, None], places[:, None, :]] += times[..., :2].reshape(flat.shape) @ flat.swapaxes(2, 3)
        if equalities:
            functions = equalities.functions(*rates.T)
            by_arm = functions.reshape(size, -1, levels, 8).transpose(0, 2, 3, 1)
            cov[:, places, self.count :] = times.sum(axis=4).reshape(*flat.shape[:3], 8) @ by_arm
            cov[:, self.count :, : self.count] = cov[:, : self.count, self.count :].swapaxes(1, 2)
            cov[:, self.count :, self.count :] = self.n * equalities.covariance(functions)
        return cov
