"""Andrews and Soares's (2010) test of moment inequalities and equalities, by generalized moment selection.

The statistic sums the squares of the violated inequalities' t-ratios and of all the equalities'.
Its critical value is simulated from their correlation, leaving out inequalities that are far from
binding. Arrays hold one null hypothesis a row, inequalities first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from identkit.core.arrays import Array

_BATCH = 32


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

    def p_values(self, ratios: Array, correlations: Array, draws: int | None = None) -> Array:
        """Return the share of simulated statistics above each observed one; 1 where that is zero."""
        keep = self.selected(ratios)
        used = np.flatnonzero(keep.any(axis=0))
        masked = (correlations * keep[:, :, None] * keep[:, None, :])[:, used][:, :, used]
        values, vectors = np.linalg.eigh(masked)
        roots = vectors * np.sqrt(np.where(values > 1e-12, values, 0))[:, None, :] @ vectors.transpose(0, 2, 1)
        simulated = (roots.reshape(len(roots) * len(used), len(used)) @ self.draws[used, :draws]).reshape(
            len(roots), len(used), -1 if len(used) else 1
        )
        one_sided = simulated[:, : np.count_nonzero(used < self.inequalities)]
        np.minimum(one_sided, 0, out=one_sided)
        observed = self.statistic(ratios)
        return np.where(
            observed > 0, (np.einsum("nmr,nmr->nr", simulated, simulated) > observed[:, None]).mean(axis=1), 1
        )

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
        few = math.ceil(14 / size)  # Enough draws to expect 14 above the critical value.
        for start in range(0, len(open_rows), _BATCH):
            rows = open_rows[start : start + _BATCH]
            if first_only and accepted[: rows[0]].any():
                break
            matrices = correlations(rows)
            if (
                few < self.draws.shape[1]
                and not (close := self.p_values(ratios[rows], matrices, few) * few > 1.5).all()
            ):
                rows, matrices = rows[close], matrices[close]
            if len(rows):
                accepted[rows] = self.p_values(ratios[rows], matrices) >= size
        return accepted
