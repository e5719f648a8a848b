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

from identkit.core.arrays import Array, single_product
from identkit.moments.reference import EXACT, Reference

_BATCH, _STRIDE = 64, 32
_MARGIN = 2.0  # The factor by which a null's p-value may pass that of the most promising one near it.
_CLOSE = 1.15  # Past this factor on that one's score, a null is not tested.
_OFFSET = 8
_CACHED = 60_000  # Simulated moments that stay in the processor's cache from one pass over them to the next.


def _exceedances(roots: Array, draws: Array, one_sided: int, observed: Array) -> Array:
    """Count, for each root of a correlation matrix, the draws whose statistic is above the observed one."""
    zeros = np.zeros(draws.shape[1], np.float32)  # NumPy compares with a row twice as fast as with a number.
    statistics, step = np.empty((len(roots), len(zeros)), np.float32), max(_CACHED // max(draws.size, 1), 1)
    for start in range(0, len(roots), step):
        simulated = single_product(roots[start : start + step], draws)
        np.minimum(simulated[:, :one_sided], zeros, out=simulated[:, :one_sided])
        np.einsum("nmr,nmr->nr", simulated, simulated, out=statistics[start : start + step])
    return np.count_nonzero(statistics > observed.astype(np.float32)[:, None], axis=1)


@dataclass(frozen=True)
class GMS:
    """The test for one sample size, with one set of standard normal `draws`: a row for each moment."""

    inequalities: int
    n: float
    draws: Array
    reference: Reference = EXACT
    """Each t-ratio is first turned into the normal value that is as far out."""

    def statistic(self, ratios: Array) -> Array:
        """Return the statistic. An inequality that is absent has a ratio of infinity."""
        k, ratios = self.inequalities, self.reference.normal(ratios)
        violations = np.minimum(ratios, np.where(np.arange(ratios.shape[1]) < k, 0, np.inf))
        return np.einsum("nm,nm->n", violations, violations)

    def selected(self, ratios: Array) -> Array:
        """Mark the equalities, and the inequalities that may bind."""
        limits = np.where(np.arange(ratios.shape[1]) < self.inequalities, math.sqrt(math.log(self.n)), np.inf)
        return self.reference.normal(ratios) <= limits

    def p_values(self, ratios: Array, correlations: Array, floor: float = 0.0, enough: float = 1.0) -> Array:
        """Return the share of simulated statistics above each observed one; 1 where that is zero.

        A null is given up, with 0, once the draws so far would be a 1 in 10,000 chance at a p-value of `floor`.
        So are all after one that is as surely above `enough`, which gets its share so far.
        """
        keep, observed = self.selected(ratios), self.statistic(ratios)
        used = np.flatnonzero(keep.any(axis=0))
        masked = (correlations * keep[:, :, None] * keep[:, None, :])[:, used][:, :, used]
        values, vectors = np.linalg.eigh(masked)
        roots = vectors * np.sqrt(np.where(values > 1e-12, values, 0))[:, None, :] @ vectors.transpose(0, 2, 1)
        roots, draws = roots.astype(np.float32), self.draws[used]  # Ample, beside simulation error.
        above, live, total = np.zeros(len(ratios)), np.arange(len(ratios)), draws.shape[1]
        found, one_sided = np.zeros(len(ratios)), int(np.sum(used < self.inequalities))
        for start, stop in pairwise([0, total // 16, total // 5, total // 2, total] if floor else [0, total]):
            above[live] += _exceedances(roots[live], draws[:, start:stop], one_sided, observed[live])
            live = live[bdtr(above[live], stop, floor) > 1e-4]
            if enough < 1 and len(sure := live[bdtr(above[live] - 1, stop, enough) > 1 - 1e-4]):
                found[sure[0]], live = above[sure[0]] / stop, live[live < sure[0]]
            if not len(live):
                break
        found[live] = above[live] / total
        return np.where(observed > 0, found, 1)

    def screen(self, ratios: Array, size: float) -> tuple[Array, Array]:
        """Mark the nulls that are accepted, and those rejected, whatever the correlation.

        The critical value is at least that of one moment, and at most that of all of them moving
        together. The margin of a fifth allows for simulation error. If the `ratios` are only the
        inequalities', those rejected are so whatever the equalities.
        """
        statistic, counts = self.statistic(ratios), np.arange(len(self.draws) + 1)
        count = self.selected(ratios).sum(axis=1) + len(self.draws) - ratios.shape[1]
        least = chdtri(1, size) if len(self.draws) > self.inequalities else max(-ndtri(size), 0) ** 2
        most = np.maximum(counts * chdtri(1, size), chdtri(counts.clip(1), size))[count]
        return statistic <= least / 1.2, statistic > most * 1.2

    def accepts(self, ratios: Array, correlations: Callable[[Array], Array], size: float) -> Array:
        """Test each null, simulating only where it can change the answer. `correlations` takes row numbers."""
        accepted, rejected = self.screen(ratios, size)
        open_rows = np.flatnonzero(~accepted & ~rejected)
        for start in range(0, len(open_rows), _BATCH):
            rows = open_rows[start : start + _BATCH]
            accepted[rows] = self.p_values(ratios[rows], correlations(rows), size) >= size
        return accepted

    def extremes(
        self, ratios: Array, correlations: Callable[[Array], Array], size: float, values: Array, groups: Array
    ) -> tuple[float, float] | None:
        """Return the least and the greatest of the `values` of the accepted nulls; None if there are none.

        The nulls in one of the `groups` must be close, so that their moments have much the same correlation. The
        most promising of each is tested, from the outside in, and the others only if that one nearly passes.
        """
        accepted, rejected = self.screen(ratios, size)
        is_inside = (values >= values[accepted].min(initial=np.inf)) & (values <= values[accepted].max(initial=-np.inf))
        rows = np.flatnonzero(~is_inside & ~rejected)
        # A score is roughly the statistic over its critical value, to which an equality adds as two inequalities do.
        count = self.selected(ratios[rows]).sum(axis=1) + ratios.shape[1] - self.inequalities
        scores = np.zeros(len(ratios))
        scores[rows] = self.statistic(ratios[rows]) / (count + _OFFSET)
        rows = rows[np.argsort(scores[rows], kind="stable")]
        leaders = rows[np.unique(groups[rows], return_index=True)[1]]

        def walk(candidates: Array, floor: float) -> Array:
            """Test nulls from both ends until one passes at each, and return those that are above the floor."""
            candidates = candidates[np.argsort(values[candidates], kind="stable")]
            near: list[int] = []
            is_settled = np.zeros(len(ratios), dtype=bool)
            while True:
                low, high = values[accepted].min(initial=np.inf), values[accepted].max(initial=-np.inf)
                below = candidates[values[candidates] < low][:_STRIDE]
                above = candidates[len(below) :][values[candidates[len(below) :]] > high][::-1][:_STRIDE]
                if not len(batch := np.append(below, above)):
                    return np.array(near, dtype=int)
                for own, matrices in zip((below, above), np.split(correlations(batch), [len(below)]), strict=True):
                    found = self.p_values(ratios[own], matrices, floor, size) if len(own) else np.zeros(0)
                    accepted[own[found >= size]] = True
                    near += own[found >= floor].tolist()
                    # Those after one that passed may have been given up, and the other end may yet need them.
                    is_settled[own[: np.argmax(np.append(found >= size, True)) + 1]] = True
                candidates = candidates[~is_settled[candidates]]

        near = walk(leaders, size / _MARGIN)
        is_close = (groups[rows, None] == groups[near]) & (scores[rows, None] < _CLOSE * scores[near])
        walk(np.setdiff1d(rows[is_close.any(axis=1)], near), size)
        return (float(values[accepted].min()), float(values[accepted].max())) if accepted.any() else None
