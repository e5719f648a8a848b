"""DiTraglia and García-Jimeno's Algorithms 3.1 and 3.2: a GMS test of the rates, and the interval for β."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from identkit.core.arrays import Array
from identkit.findings.limits import Limits, Range
from identkit.inference.gms import GMS
from identkit.inference.inversion import Inversion
from identkit.inference.sets import ConfidenceSet
from identkit.models.ditraglia.equalities import RateEqualities
from identkit.models.ditraglia.inequalities import RateInequalities
from identkit.moments.reference import EXACT, Reference
from identkit.numeric.hypothesis import HypothesisTest
from identkit.symbolic.language.model import Model

DRAWS = 5000
RESOLUTION = 0.005
_STRETCH = 0.25  # Of α0 − α1, over which the moments' correlation changes little.


@lru_cache(maxsize=4)
def seeded_draws(seed: int, size: int) -> Array:
    """Return a seed's normal draws. Every cell, audit region and simulated sample with that seed has the same."""
    return np.random.default_rng(seed).standard_normal((size, DRAWS)).astype(np.float32)


class RateTest:
    """Algorithm 3.1. With no `model` it uses the inequalities alone."""

    def __init__(
        self,
        inequalities: RateInequalities,
        model: Model | None,
        seed: int,
        reference: Reference = EXACT,
    ) -> None:
        self.inequalities, self.reference = inequalities, reference
        self.equalities = None if model is None else RateEqualities(model, inequalities.summary)
        size = inequalities.count + (self.equalities.count if self.equalities else 0)
        self.gms = GMS(inequalities.count, inequalities.n, seeded_draws(seed, size), reference)

    def ratios(self, rates: Array) -> Array:
        """Return the t-ratios of all moments, for rows (α0, α1)."""
        return self._with_equalities(self.inequalities.ratios(*rates.T), rates)

    def _with_equalities(self, ratios: Array, rates: Array) -> Array:
        return np.vstack([ratios.T, self.equalities.ratios(*rates.T).T]).T if self.equalities else ratios

    def _in_play(self, rates: Array, size: float) -> tuple[Array, Array]:
        """Return the rates that the inequalities alone do not reject, which on a grid are few, and their t-ratios."""
        ratios = self.inequalities.ratios(*rates.T)
        keep = ~self.gms.screen(ratios, size)[1]
        rates, ratios = (rows.T.compress(keep, axis=1).T for rows in (rates, ratios))
        return rates, self._with_equalities(ratios, rates)

    def correlations(self, rates: Array) -> Array:
        """Return the moments' correlation matrix at each row."""
        cov = self.inequalities.covariance(self.equalities, rates)
        spread = np.sqrt(np.diagonal(cov, axis1=1, axis2=2).clip(1e-20))
        return cov / spread[:, :, None] / spread[:, None, :]

    def test(self, alpha0: float, alpha1: float) -> HypothesisTest:
        """Test one pair of rates."""
        rates = np.array([[alpha0, alpha1]], dtype=float)
        ratios = self.ratios(rates)
        null = f"alpha0 is {alpha0:g} and alpha1 is {alpha1:g}" if alpha0 or alpha1 else "nobody misreports"
        p_value = self.gms.p_values(ratios, self.correlations(rates))[0]
        return HypothesisTest(null, float(self.gms.statistic(ratios)[0]), None, float(p_value))

    def _grid(self, size: float, limits: Limits, step: float) -> Array:
        """Return the grid of rates, less those that a first-stage inequality alone would reject."""
        axes = [np.unique(np.arange(0, 1, step).clip(*ends)) for ends in (limits.alpha0, limits.alpha1)]
        floor = -np.sqrt(1.2 * len(self.gms.draws)) * max(-ndtri(size / 2), 1.5)
        least = [self.inequalities.first_stage_ratios(a, a)[:, k::2].min(axis=1) for k, a in enumerate(axes)]
        axes = [a[self.reference.normal(ratios) > floor] for a, ratios in zip(axes, least, strict=True)]
        return _within(np.reshape(np.meshgrid(*axes, indexing="ij", copy=False), (2, -1)).T, limits, step)

    def region(self, size: float, limits: Limits, step: float = RESOLUTION) -> Array:
        """Return the accepted rates on a grid: the joint confidence region."""
        rates = self._grid(size, limits, step)
        if not len(rates):
            return rates
        rates, ratios = self._in_play(rates, size)
        return rates[self.gms.accepts(ratios, lambda rows: self.correlations(rates[rows]), size)]

    def sums(self, size: float, limits: Limits, step: float = RESOLUTION) -> Range | None:
        """Return the range of α0 + α1 over the region, widened by a grid step; None if it is empty."""
        rates = self._grid(size, limits, step)
        for _ in range(3):
            if not len(rates):
                break
            if (found := self._extremes(*self._in_play(rates, size), size, step)) is not None:
                low, high = found
                least = max(limits.total[0], limits.alpha0[0] + limits.alpha1[0])
                return max(low - step, least), min(high + step, limits.total[1], limits.alpha0[1] + limits.alpha1[1])
            # In a large sample the region can fall between grid points. Look closer around the best one.
            best, step = rates[np.argmin(self.gms.statistic(self.ratios(rates)))], step / 8
            near = best + step * (np.indices((49, 49)).reshape(2, -1).T - 24)
            rates = _within(np.unique(near.clip(*np.transpose([limits.alpha0, limits.alpha1])), axis=0), limits, step)
        return None

    def _extremes(self, rates: Array, ratios: Array, size: float, step: float) -> Range | None:
        """Return the least and the greatest accepted sums. Nulls are close if their sums are, and nearly their gaps."""
        total = (rates[:, 0] + rates[:, 1]).round(9)
        lines, stretches = np.round(total / step), np.floor((rates[:, 0] - rates[:, 1] + 1) / _STRETCH)
        # A rate of zero drops some moments.
        groups = (100 * lines + stretches) * 4 + (rates[:, 0] == 0) + 2 * (rates[:, 1] == 0)
        return self.gms.extremes(ratios, lambda rows: self.correlations(rates[rows]), size, total, groups)


def _within(rates: Array, limits: Limits, step: float) -> Array:
    """Return the rates that the limits allow, with each column in one piece of memory, which is faster to work on."""
    total = rates[:, 0] + rates[:, 1]
    keep = (total < 1 - 1e-9) & (total >= limits.total[0] - step) & (total <= limits.total[1] + step)
    return rates.T.compress(keep & (np.ptp(rates, axis=1) < step * 0.99 if limits.symmetric else True), axis=1).T


def bonferroni_interval(test: RateTest, theta1: Inversion, limits: Limits, kind: str, level: float) -> ConfidenceSet:
    """Algorithm 3.2: half the error probability for the rates, and half for a confidence set for θ1."""
    size = (1 - level) / 2
    sums = test.sums(size, limits)
    return theta1(1 - size).times([] if sums is None else [(1 - sums[1], 1 - sums[0])], level, kind)


def bonferroni_accepts(test: RateTest, theta1: Inversion, limits: Limits, value: float, level: float) -> bool:
    """Whether some rates on a tenth of the grid's lines put a value in that interval."""
    size = (1 - level) / 2
    slopes, rates = theta1(1 - size), test.region(size, limits, 10 * RESOLUTION)
    return not limits and any(value / (1 - total) in slopes for total in np.unique(rates.sum(axis=1)))
