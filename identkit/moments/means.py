"""The means of any features in a reweighted population, and each row's influence on them.

Every adjustment is a weight for each row, which makes the covariates alike at all values of the instrument. Within
a value, a feature's mean is ``E[w·f] / E[w]``. Estimating the weights adds terms of one form to the influence on
``E[w·f]``: something of the row's, times a regression of ``inner·f`` on the covariates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from identkit.core.arrays import Array
from identkit.core.errors import NotApplicable
from identkit.moments.features import Features
from identkit.moments.influence import Term
from identkit.moments.projection import Projector
from identkit.moments.variance import Sandwich

MAX_FEATURES = 6_000


@dataclass(frozen=True)
class Step:
    """An estimated part of the weights. Its influence on ``E[w·f]`` is ``outer * projector[inner * f]``."""

    projector: Projector
    inner: Array
    outer: Array


@dataclass(frozen=True)
class Weighting:
    """A weight for each row, among those with its value of the instrument: its *arm*."""

    arms: Array
    weights: Array
    steps: Sequence[Step] = ()
    population: str = ""
    """Whom the results are about, in a sentence or two."""
    notes: tuple[str, ...] = ()
    """Diagnostics."""
    counted: Array | None = None
    """The rows that belong to the population; by default, all."""
    is_normalized: bool = True
    """Whether each arm's weights are scaled to average 1. Horvitz and Thompson's are not."""

    def sizes(self, shares: Array) -> tuple[Array, Array]:
        """Return each arm's share of the population, and its total weight."""
        counted = np.bincount(self.arms, shares if self.counted is None else shares * self.counted)
        return counted / counted.sum(), np.bincount(self.arms, shares * self.weights) / counted.sum()

    def shares(self, shares: Array) -> Array:
        """Return each row's share of the reweighted population, in which each arm keeps its own share."""
        part, weighted = self.sizes(shares)[0], shares * self.weights
        return weighted * (part / np.bincount(self.arms, weighted))[self.arms]

    def chances(self, shares: Array) -> Array | None:
        """If the weights are not normalized, what to divide each arm's means by in place of its mass."""
        if self.is_normalized:
            return None
        part, total = self.sizes(shares)
        return part / (part @ total)


class Estimated(Protocol):
    """An estimated function of the covariates that features depend on."""

    def terms(self, slopes: Features) -> list[Term]:
        """Return its influence on the totals of features, given their weighted derivatives in it."""


@dataclass(frozen=True)
class Means:
    """Some means, as a function with this `jacobian` of totals that have this `influence`."""

    values: Array
    jacobian: Any
    influence: Sequence[Term]
    sandwich: Sandwich

    @cached_property
    def cov(self) -> Array:
        return self.jacobian @ (self.jacobian @ self.sandwich.covariance(self.influence)).T

    def covariance(self, loadings: Array, further: Array) -> Array:
        """Return the covariance of combinations of the means, a row each, that have a `further` influence too."""
        on_totals = self.jacobian.T @ loadings.T
        return self.sandwich.covariance([*(term.times(on_totals) for term in self.influence), Term(further)])


def check_count(count: int) -> None:
    """Refuse more features than the limit, before their covariance is built."""
    if count > MAX_FEATURES:
        raise NotApplicable(
            f"It needs {count:,} moments, and with covariates, weights or clusters the limit is {MAX_FEATURES:,}. "
            "Use fewer values or bins."
        )


def weighted_means(
    features: Features, weighting: Weighting, sandwich: Sandwich, moved: Sequence[tuple[Estimated, Features]] = ()
) -> Means:
    """Return the means of features. `moved` pairs each estimated function with their derivatives in it."""
    check_count(count := features.count)
    arms, levels = weighting.arms.astype(np.int32)[:, None], int(weighting.arms.max()) + 1

    # The totals are each feature in each arm where it occurs, then each arm's weight, then each arm's size.
    present = np.flatnonzero(np.bincount((features.columns + count * arms).ravel(), minlength=levels * count))
    check_count(len(present))
    position, size = np.zeros(levels * count, dtype=np.int32), len(present) + 2 * levels
    position[present] = np.arange(len(present))

    def by_arm(part: Features) -> Features:
        return Features(position[part.columns + count * arms], part.values, size)

    ones = np.ones(arms.shape)
    own = by_arm(features).beside(Features(len(present) + arms, ones, size))
    counted = ones if weighting.counted is None else ones * weighting.counted[:, None]
    direct = own.scaled(weighting.weights).beside(Features(len(present) + levels + arms, counted, size))
    influence = [Term(direct)]
    for step in weighting.steps:
        influence += step.projector.terms(own.scaled(step.inner), step.outer)
    for function, slopes in moved:
        influence += function.terms(by_arm(slopes).scaled(weighting.weights))
    values, jacobian = _normalized(sandwich.sampling.shares @ direct.matrix, present, count, weighting.is_normalized)
    return Means(values, jacobian, influence, sandwich)


def _normalized(totals: Array, present: Array, count: int, is_normalized: bool) -> tuple[Array, Any]:
    """Turn the totals into means over all arms, and return the Jacobian too."""
    arm, feature = np.divmod(present, count)
    own, (weight, size) = totals[: len(present)], totals[len(present) :].reshape(2, -1)
    part, each = size / size.sum(), np.eye(len(size))[arm]
    factor = (part / weight if is_normalized else part / (part @ weight))[arm]
    values = own * factor
    by_weight = -each * (values / weight[arm])[:, None] * is_normalized
    by_size = (each * is_normalized / size - 1 / size.sum()) * values[:, None]
    adder = sparse.csr_array((np.ones(len(present)), (feature, np.arange(len(present)))), (count, len(present)))
    return adder @ values, adder @ sparse.hstack([sparse.diags_array(factor), by_weight, by_size], format="csr")


def unweighted(counted: Array) -> Weighting:
    """Return the weighting that leaves the rows marked as they are."""
    return Weighting(np.zeros(len(counted), dtype=np.uint8), counted.astype(float), counted=counted)


def noting(weighting: Weighting, *notes: str) -> Weighting:
    """Return a weighting with further notes."""
    return replace(weighting, notes=(*weighting.notes, *notes))
