"""Andrews and Soares's (2010) test of moment inequalities and equalities, by generalized moment selection.

The statistic sums the squares of the violated inequalities' t-ratios and of all the equalities'.
Its critical value is simulated from their correlation, leaving out inequalities that are far from
binding. Arrays hold one null hypothesis a row, inequalities first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import bdtr, chdtri, ndtri

from identkit.core.arrays import Array

_BATCH = 64


@dataclass(frozen=True)
class GMS:
    """The test for one sample size, with one set of standard normal `draws`: a row for each moment."""

    inequalities: int
    n: float
    draws: Array

    def statistic(self, ratios: Array) -> Array:
        """Return the statistic. An inequality that is absent has a ratio of infinity."""
        k = self.inequalities
        return (np.minimum(ratios[:, :k], 0) ** 2).sum(axis=1) + (ratios[:, k:] ** 2).sum(axis=1)

    def selected(self, ratios: Array) -> Array:
        """Mark the equalities, and the inequalities that may bind."""
        return (ratios <= math.sqrt(math.log(self.n))) | (np.arange(ratios.shape[1]) >= self.inequalities)

    def p_values(self, ratios: Array, correlations: Array, floor: float = 0.0) -> Array:
        """Return the share of simulated statistics above each observed one; 1 where that is zero.

        A null is given up, with 0, once the draws so far would be a 1 in 10,000 chance at a p-value of `floor`.
        """
        keep, observed = self.selected(ratios), self.statistic(ratios)
        used = np.flatnonzero(keep.any(axis=0))
        masked = (correlations * keep[:, :, None] * keep[:, None, :])[:, used][:, :, used]
        values, vectors = np.linalg.eigh(masked)
        roots = vectors * np.sqrt(np.where(values > 1e-12, values, 0))[:, None, :] @ vectors.transpose(0, 2, 1)
        roots, draws = roots.astype(np.float32), self.draws[used].astype(np.float32)  # Ample, beside simulation error.
        above, live, total = np.zeros(len(ratios)), np.arange(len(ratios)), draws.shape[1]
        for start, stop in pairwise([0, total // 8, total // 4, total // 2, total] if floor else [0, total]):
            simulated = roots[live].reshape(len(live) * len(used), len(used)) @ draws[:, start:stop]
            simulated = simulated.reshape(len(live), len(used), stop - start)
            one_sided = simulated[:, : np.count_nonzero(used < self.inequalities)]
            np.minimum(one_sided, 0, out=one_sided)
            above[live] += (np.einsum("nmr,nmr->nr", simulated, simulated) > observed[live, None]).sum(axis=1)
            live = live[bdtr(above[live], stop, floor) > 1e-4]
        return np.where(observed > 0, np.isin(np.arange(len(ratios)), live) * above / total, 1)

    def screen(self, ratios: Array, size: float) -> tuple[Array, Array]:
        """Mark the nulls that are accepted, and those rejected, whatever the correlation.

        The critical value is at least that of one moment, and at most that of all of them moving
        together. The margin of a fifth allows for simulation error.
        """
        statistic, count = self.statistic(ratios), self.selected(ratios).sum(axis=1)
        least = chdtri(1, size) if ratios.shape[1] > self.inequalities else max(-ndtri(size), 0) ** 2
        counts = np.arange(ratios.shape[1] + 1)
        most = np.maximum(counts * chdtri(1, size), chdtri(counts.clip(1), size))[count]
        return statistic <= least / 1.2, statistic > most * 1.2

    def accepts(
        self, ratios: Array, correlations: Callable[[Array], Array], size: float, first_only: bool = False
    ) -> Array:
        """Test each null, simulating only where it can change the answer.

        `correlations` takes row numbers. With `first_only`, the rows after the first accepted one may be wrong.
        """
        accepted, rejected = self.screen(ratios, size)
        open_rows = np.flatnonzero(~accepted & ~rejected)
        for start in range(0, len(open_rows), _BATCH):
            rows = open_rows[start : start + _BATCH]
            if first_only and accepted[: rows[0]].any():
                break
            accepted[rows] = self.p_values(ratios[rows], correlations(rows), size) >= size
        return accepted
