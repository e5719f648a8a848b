"""`Moments`: the one way in which a model gets its data.

A model asks for the means of some features in the cells of some discrete columns, and gets them with their
covariance. Covariates, weights, clusters and strata change those numbers and nothing else. A simple random sample
takes a fast path, in which sums of powers give the covariance too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identkit.core.arrays import Array, Seed
from identkit.core.errors import OptionError
from identkit.core.memo import Memo
from identkit.data.columns import Coded, combine
from identkit.data.sample import Sample
from identkit.moments.adjustment import Adjustment
from identkit.moments.control import Control, Netting
from identkit.moments.distribution import Distribution, Spread, spread
from identkit.moments.features import Features
from identkit.moments.folds import Folds
from identkit.moments.forecast import tossed
from identkit.moments.hinges import Hinges, hinge_features, knots_of
from identkit.moments.means import Estimated, Means, weighted_means
from identkit.moments.netting import controls_within, outcome_control
from identkit.moments.reference import EXACT, Reference
from identkit.moments.sorted_cells import SortedCell, sort_cells
from identkit.moments.summary import Summary, cell_of, origin_and_unit, summarize
from identkit.moments.thin_cells import ADDED, ENOUGH, Unseen, off_heap
from identkit.options import Design

_SHARED = 128  # Features in a summary by all the columns, up to which every model's is taken from it.


def seed_of(rng: Seed) -> int:
    """Draw one seed, so that a method's result does not depend on which others run."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise OptionError(f"rng is {rng!r}. Give a whole number of 0 or more, or a NumPy generator.") from None


@dataclass(frozen=True, eq=False)
class Moments(Memo):
    """A sample in the population that its design stands for."""

    adjustment: Adjustment
    order: int
    """The highest moment that will be asked for."""
    control: Control | None = None
    """What is taken out of the standardized outcome."""

    @property
    def sample(self) -> Sample:
        return self.adjustment.sample

    @property
    def is_simple(self) -> bool:
        """Whether the rows are a simple random sample, with nothing to adjust for."""
        return self.adjustment.is_simple

    @property
    def reference(self) -> Reference:
        """The critical values for statistics made from these moments."""
        return EXACT if self.is_simple else self.adjustment.sandwich.reference

    def net(self, netting: Netting) -> "Moments":
        """Return the moments of the outcome less the covariates' part."""
        control = outcome_control(self.adjustment, netting)
        return self if control is None else self.once(Moments._less, control)

    @cached_property
    def unbiased(self) -> "Moments":
        """The moments that default sets use, before any control: see `Adjustment.unbiased`."""
        adjustment = self.adjustment.unbiased
        return self if adjustment is self.adjustment else Moments(adjustment, self.order)

    def _less(self, control: Control) -> "Moments":
        return replace(self, control=control)

    def as_sampled(self, keep: Array | None = None) -> "Moments":
        """Return the moments of the rows marked, or of all, with no adjustment for covariates."""
        sample = replace(self.sample, covariates=None, propensity=None) if keep is None else self.sample.within(keep)
        return Moments(Adjustment(sample, Design(), seed=self.adjustment.seed), self.order)

    @cached_property
    def outcome(self) -> Array | None:
        """The outcome in its own units, less any control."""
        outcome = self.sample.outcome
        if outcome is None or self.control is None:
            return outcome
        return outcome - self.adjustment.units[1] * self.control.values

    @cached_property
    def units(self) -> tuple[float, float]:
        """The centre and the scale that standardize it."""
        if (exact := self.sample.exact) is not None:
            return exact.centre, exact.scale
        if self.control is None:
            return self.adjustment.units
        (centre, scale), left = self.adjustment.units, self.adjustment.outcome - self.control.values
        return centre, scale * origin_and_unit(left, self.sample.sampling.mass)[1]

    @cached_property
    def _standardized(self) -> Array:
        if self.control is None:
            return self.adjustment.outcome
        return (self.adjustment.outcome - self.control.values) * (self.adjustment.units[1] / self.units[1])

    @cached_property
    def mass(self) -> Array | None:
        """Each row's mass in the population, out of n in all; None if each has 1. Some may be negative."""
        sampling = self.sample.sampling
        return (
            sampling.n * self.adjustment.weighting.shares(sampling.shares)
            if self.adjustment.is_adjusted
            else sampling.mass
        )

    @property
    def chances(self) -> Array | None:
        """If the weights are not normalized, what to divide by in place of the mass at each value of the instrument."""
        return self.adjustment.weighting.chances(self.sample.sampling.shares) if self.adjustment.is_adjusted else None

    def means(self, features: Features, moved: Sequence[tuple[Estimated, Features]] = ()) -> Means:
        """Return the means of sparse features, with their covariance. Everything else here is made from this."""
        return weighted_means(features, self.adjustment.weighting, self.adjustment.sandwich, moved)

    def _cells(self, columns: Sequence[Coded]) -> tuple[Array, tuple[int, ...]]:
        cell = cell_of(columns) if columns else np.zeros(self.sample.sampling.rows, dtype=np.intp)
        return cell, tuple(column.levels for column in columns)

    def _powers(self, first: Array, order: int, count: int) -> tuple[Features, list[tuple[Estimated, Features]]]:
        """Return the outcome's powers as features from the positions `first` on, and how the control moves them."""
        powers, columns = (
            np.vander(self._standardized, order + 1, increasing=True),
            first[:, None] + np.arange(order + 1),
        )
        matrix = Features(columns, powers, count)
        if self.control is None or not order:
            return matrix, []
        slopes = powers[:, :-1] * np.arange(1, order + 1) * (-self.adjustment.units[1] / self.units[1])
        return matrix, [(self.control, Features(columns[:, 1:], slopes, count))]

    def summary(self, columns: Sequence[Coded], order: int) -> Summary:
        """Return the means of the outcome's powers up to `order`, in each cell of some columns."""
        own = list(self.sample.columns.values())
        axes = [axis for column in columns for axis, other in enumerate(own) if other is column]
        is_small = self.is_simple or math.prod(column.levels for column in own) * (self.order + 1) <= _SHARED
        if len(set(axes)) == len(columns) > 0 and order <= self.order and is_small:
            return self.once(Moments._whole).keep(axes, order)
        return self._summarize(columns, order)

    @cached_property
    def _kind(self) -> list[Coded]:
        """If the outcome has a heap, whether each row is off it."""
        outcome = self.sample.outcome
        is_off = None if outcome is None else off_heap(outcome, self.sample.sampling.counts)
        return [] if is_off is None else [Coded("kind", is_off.view(np.uint8), ("on", "off"))]

    def kinds(self, columns: Sequence[Coded], by_outcome: bool = True) -> Array:
        """Count the people in each cell of some columns, and along a last axis by their kind of outcome."""
        cell, shape = self._cells([*columns, *self._kind * by_outcome])
        rows = np.bincount(cell, self.mass, math.prod(shape)) if self.is_simple else self._rows(cell, shape)
        return rows.reshape(*shape[: len(columns)], -1)

    def unseen(self, columns: Sequence[Coded], order: int) -> Unseen | None:
        """Return the rows that thin cells may lack, for moments up to `order`; None if no cell is thin."""
        rows = self.kinds(columns, order > 0)
        if not (added := (ENOUGH - rows).round(6).clip(0, ADDED)).any():
            return None
        # A row has the average mass at its value of the first column.
        masses = np.bincount(columns[0].codes, self.mass, len(rows)) / rows.reshape(len(rows), -1).sum(axis=1).clip(1)
        outcome, kind = self.outcome, self._kind * (order > 0)
        sums = summarize(outcome, kind, order, self.sample.sampling.mass, self.units).sums if order else np.ones(1)
        return Unseen((added.T * masses**2).T, np.atleast_2d(sums / sums[..., :1]))

    def _whole(self) -> Summary:
        columns, exact = list(self.sample.columns.values()), self.sample.exact
        if exact is None:
            return self._summarize(columns, self.order)
        return Summary(exact.sums, *self.units).regroup(*self._cells(columns), self.order)

    def _summarize(self, columns: Sequence[Coded], order: int) -> Summary:
        if self.is_simple:
            return summarize(self.outcome, columns, order, self.mass, self.units)
        cell, shape = self._cells(columns)
        found = self.means(*self._powers(cell * (order + 1), order, math.prod(shape) * (order + 1)))
        return self._as_summary(found.values.reshape(*shape, -1), found.cov, self._rows(cell, shape))

    def _rows(self, cell: Array, shape: tuple[int, ...]) -> Array:
        """Count the people in each cell who have any weight."""
        people = self.sample.sampling.people * (self.adjustment.weighting.weights != 0)
        return np.bincount(cell, people, math.prod(shape)).reshape(shape)

    def _as_summary(self, mean: Array, cov: Array, rows: Array) -> Summary:
        (centre, scale), is_corrected = self.units, self.adjustment.sandwich.is_corrected
        return replace(
            Summary.of(mean, self.sample.n, cov), centre=centre, scale=scale, sizes=rows, is_corrected=is_corrected
        )

    def summary_with_forecast(self, columns: Sequence[Coded], treatment: Coded, arms: Coded | None) -> Summary:
        """Summarize first moments by some columns, the report, and a coin whose chance follows the covariates.

        Within each of the columns' cells, the outcome is net of the covariates but keeps its mean, and the chance is
        ½ plus their part of the report. So a model can put back any multiple of that part, which it
        needs if it has no instrument to find it. With `arms`, the covariates may act differently in each.
        """
        outcome, report = controls_within(self.adjustment, combine(columns, self.sample.sampling.rows), treatment, arms)
        cell, shape = self._cells([*columns, treatment])
        first, count, one = 4 * cell[:, None], 4 * math.prod(shape), np.ones((len(cell), 1))
        values = np.column_stack([one, self.adjustment.outcome, outcome.values, report.values])
        moved = [(outcome, Features(first + 2, one, count)), (report, Features(first + 3, one, count))]
        found = self.means(Features(first + np.arange(4), values, count), moved)
        mean, jacobian = tossed(found.values)
        rows = np.repeat(self._rows(cell, shape)[..., None] / 2, 2, axis=-1)
        return self._as_summary(mean.reshape(*shape, 2, 2), jacobian @ (jacobian @ found.cov).T, rows)

    def averages(self, values: Array, further: Array) -> tuple[Array, Array]:
        """Return the means of some columns, and their covariance given a `further` influence on them."""
        width = values.shape[1]
        found = self.means(Features(np.broadcast_to(np.arange(width), values.shape), values, width))
        return found.values, found.covariance(np.eye(width), further)

    def effects(self, values: Array, further: Array) -> tuple[Array, Array]:
        """Return a binary instrument's effects on some columns, in the same way."""
        arms, width = self.adjustment.weighting.arms.astype(np.intp), values.shape[1] + 1
        both = np.column_stack([np.ones(len(arms)), values])
        found = self.means(Features(width * arms[:, None] + np.arange(width), both, 2 * width))
        totals = found.values.reshape(2, width)
        means = totals[:, 1:] / totals[:, :1]
        slopes = [np.column_stack([-means[k], np.eye(width - 1)]) * (2 * k - 1) / totals[k, 0] for k in (0, 1)]
        return means[1] - means[0], found.covariance(np.hstack(slopes), further)

    def sorted_cells(self, columns: Sequence[Coded], centred: bool = True) -> list[SortedCell]:
        """Return the distribution of the standardized outcome in each cell."""
        assert self.outcome is not None
        return sort_cells(self.outcome, columns, self.units[0] * centred, self.units[1], self.mass)

    def hinges(self, columns: Sequence[Coded], cells: Sequence[SortedCell]) -> Hinges:
        """Return the covariance of the outcome's powers and shortfalls, in the sorted `cells` of some columns."""
        cell, knots = self._cells(columns)[0], knots_of(cells)
        width = Hinges.width_for(knots)
        powers, moved = self._powers(cell * width, Hinges.ORDER, len(cells) * width)
        found = self.means(powers.beside(hinge_features(self._standardized, cell, knots)), moved)
        return Hinges.of(knots, found.values, found.cov)

    def _spread(self, columns: Sequence[Coded], bins: int | None, with_outcome: bool) -> Spread:
        sampled, seen = self.sample.sampling.mass, self.sample.has_outcome
        if seen is not None:
            sampled = seen * (1.0 if sampled is None else sampled)
        return spread(self.outcome if with_outcome else None, columns, bins, sampled)

    def distribution(self, columns: Sequence[Coded], bins: int | None, with_outcome: bool = True) -> Distribution:
        """Return the joint distribution of some columns and the outcome, whose bins are the sample's own quantiles."""
        return self._spread(columns, bins, with_outcome).distribution(self.mass)

    def noisy_distribution(self, columns: Sequence[Coded], bins: int | None, with_outcome: bool = True) -> Distribution:
        """Return that distribution with its covariance. Any control is taken as known: the bins hold for any."""
        parts = self._spread(columns, bins, with_outcome)
        return replace(parts.distribution(self.mass), cov=self.means(parts.features).cov)

    def halves(self, columns: Sequence[Coded], whole: Summary, keys: Sequence[Array]) -> list[Summary]:
        """Split the summary by some columns into two independent ones, each as noisy as half of the sample.

        A simple sample's rows are dealt at random, in the order of some `keys`. Any other has one normal draw with
        its own covariance added and taken away, which is the same in large samples, and needs no second adjustment.
        """
        sampling, rng = self.sample.sampling, np.random.default_rng(self.adjustment.seed)
        if not self.is_simple:
            return whole.split(rng)
        parts = Folds(sampling, keys).deal(2, rng).T * sampling.people
        return [summarize(self.outcome, columns, whole.order, part, (whole.centre, whole.scale)) for part in parts]
