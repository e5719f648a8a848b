"""The doubly robust adjustment for the whole population, as weights.

The doubly robust mean of a feature at z = k is ``E[μ + 1(z=k)(f − μ) / e]``. If μ is a least-squares fit on some
basis, that equals a weighted mean with the same weights for every feature: 1 / e, tilted until the basis has the
same means as in the whole sample (Robins, Sued, Lei-Gomez and Rotnitzky 2007). Here e is cross-fitted. The basis is
the fixed effects, splines in the covariates, and any learner's cross-fitted predictions. The weights are averaged
over fresh splits until the splits no longer matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from identkit.core.arrays import Array
from identkit.core.errors import NotApplicable
from identkit.data.columns import Coded
from identkit.data.sampling import Sampling
from identkit.moments.absorbing import Effects
from identkit.moments.folds import Folds
from identkit.moments.learners import Learners, cross_fit, one_hot
from identkit.moments.means import Step, Weighting, noting
from identkit.moments.overlap import NO_OVERLAP, check_overlap
from identkit.moments.projection import Projector
from identkit.moments.propensity import TRIM, common_support, describe, whole_population

FOLDS = 5
SPLITS = (5, 60)
"""The fewest and the most."""
SETTLED = 0.02
"""The simulation error to reach, in standard errors."""
_MOST_LEVELS, _FEWEST_DRAWS = 50, 10


def balanced_weights(
    effects: Effects, basis: Array, instrument: Coded, sampling: Sampling, counted: Array, start: Array | None = None
) -> Weighting:
    """Tilt the weights `start` until each arm has the population's means of the basis and of the fixed effects."""
    population, weights, steps = sampling.shares * counted, np.zeros(sampling.rows), []
    for code in range(instrument.levels):
        inside = counted & (instrument.codes == code)
        raked = _raked(inside * (1.0 if start is None else start), effects, sampling.shares, population)
        projector = Projector(effects, basis, sampling.shares * raked)
        own = raked * (1 + projector.basis @ (population @ projector.basis))
        weights += own
        steps.append(Step(projector, inside, counted - own))
    return Weighting(instrument.codes, weights, steps, whole_population(counted, instrument, sampling), (), counted)


def _raked(weights: Array, effects: Effects, shares: Array, population: Array) -> Array:
    """Scale weights by group, one effect after another, until each group has its share of the population."""
    targets = [np.bincount(codes, population) for codes in effects.codes]
    for _ in range(2000):
        worst = 0.0
        for codes, target in zip(effects.codes, targets, strict=True):
            ratio = np.divide(target, np.bincount(codes, shares * weights), out=np.ones(len(target)), where=target > 0)
            weights, worst = weights * ratio[codes], max(worst, float(np.abs(ratio - 1).max()))
        if worst < 1e-10 or len(targets) == 1:
            return weights
    raise NotApplicable("No weights give each arm the whole population's fixed effects. Use the default adjustment.")


def learnable(effects: Sequence[Coded], sampling: Sampling) -> list[Coded]:
    """Return the fixed effects that learners see. One with few clusters to a level would be new in a held-out fold."""

    def draws(effect: Coded) -> int:
        return len(np.unique(sampling.clusters[0] * effect.levels + effect.codes)) if sampling.clusters else sampling.n

    return [item for item in effects if item.levels <= _MOST_LEVELS and draws(item) >= _FEWEST_DRAWS * item.levels]


@dataclass(frozen=True)
class Flexible:
    """The flexible adjustment of one sample."""

    sampling: Sampling
    effects: Effects
    seen: Sequence[Coded]
    numbers: Array
    splines: Array
    instrument: Coded
    targets: Sequence[Array]
    """The standardized outcome and the codes of the report, which learners predict and the splits must not move."""
    learner: Any
    known: Array | None
    """The chance of the instrument's second value, if it was given."""
    seed: int

    @cached_property
    def _inputs(self) -> Array:
        return np.hstack(
            [self.splines if self.learner is None else self.numbers, *(one_hot(e.codes) for e in self.seen)]
        )

    @cached_property
    def _counted(self) -> Array:
        return common_support(self.effects.columns, self.instrument, self.sampling)

    @cached_property
    def _folds(self) -> Folds:
        """The keys are the same however a column is coded or scaled, and whatever its groups are called."""
        people = self.sampling.people

        def sizes(codes: Array) -> Array:
            return np.bincount(codes, people)[codes]

        keys = [*self.numbers.T, *(sizes(t) if t.dtype.kind in "iu" else np.abs(t) for t in self.targets)]
        keys = [key.round(8) for key in (*keys, sizes(self.instrument.codes))]
        keys += [np.bincount(e.codes, people * np.sin(sum(keys) + 1)).round(6)[e.codes] for e in self.seen]
        return Folds(self.sampling, keys)

    def _split(self, learners: Learners, rng: np.random.Generator) -> tuple[Weighting, Array]:
        """Return the weighting from one split, and its chances of each value of the instrument."""
        arms, counted = self.instrument.codes, self._counted
        folds, seed = self._folds.deal(min(FOLDS, self.sampling.units), rng), int(rng.integers(2**31))

        def predict(learner: Any, target: Array, train: Array) -> Array:
            return cross_fit(learner, self._inputs, target, train, folds, self.sampling, seed)

        chances = predict(learners.classifier, arms, counted) if self.known is None else self._given
        predictions = []
        for target in self.targets if learners.regressor is not None else ():
            learner = learners.classifier if target.dtype.kind in "iu" else learners.regressor
            predictions += [predict(learner, target, counted & (arms == k))[:, -1] for k in range(chances.shape[1])]
        return self._balanced(np.column_stack([self.splines, *predictions]), chances), chances

    @property
    def _given(self) -> Array:
        assert self.known is not None
        return np.column_stack([1 - self.known, self.known])

    def _balanced(self, basis: Array, chances: Array | None) -> Weighting:
        start = None
        if chances is not None:
            floor = 0 if self.known is not None else 2 * TRIM / self.instrument.levels
            start = 1 / np.maximum(chances[np.arange(len(chances)), self.instrument.codes], floor)
        return balanced_weights(self.effects, basis, self.instrument, self.sampling, self._counted, start)

    def _contrasts(self, weighting: Weighting) -> Array:
        """Return each target's mean in each arm, less its mean over the arms."""
        mass = self.sampling.shares * weighting.weights
        means = np.array(
            [np.bincount(weighting.arms, mass * t) / np.bincount(weighting.arms, mass) for t in self.targets]
        )
        return means - means.mean(axis=1, keepdims=True)

    def _errors(self, weighting: Weighting) -> Array:
        """Return rough standard errors of those contrasts, as if the rows were independent."""
        targets, sampling, levels = np.column_stack(self.targets), self.sampling, self.instrument.levels
        mass = (sampling.shares * weighting.weights) ** 2 / sampling.people / (sampling.shares @ self._counted) ** 2
        each = np.array([(mass * step.inner) @ step.projector.residual(targets) ** 2 for step in weighting.steps]).T
        return np.sqrt(each * (1 - 2 / levels) + each.sum(axis=1, keepdims=True) / levels**2).clip(1e-9)

    def weighting(self) -> Weighting:
        """Return the weights, averaged over splits."""
        learners = Learners.of(self.learner)
        check_overlap(self.instrument, self.sampling.shares * self._counted, self.numbers)
        if not self._inputs.shape[1] or (self.known is not None and self.learner is None):
            unused = " It has only fixed effects to adjust for, so no learner is needed." * (not self._inputs.shape[1])
            chances = None if self.known is None else self._given
            return noting(self._balanced(self.splines, chances), f"The adjustment is doubly robust.{unused}")
        rng = np.random.default_rng(self.seed)
        first, chances = self._split(learners, rng)
        if (chances[self._counted].max(axis=1) > 1 - TRIM).mean() > 0.9:
            raise NotApplicable(NO_OVERLAP.format(self.instrument.name))
        weights, contrasts, errors, left = first.weights.copy(), [self._contrasts(first)], self._errors(first), np.inf
        while len(contrasts) < SPLITS[0] or (left > SETTLED and len(contrasts) < SPLITS[1]):
            found, again = self._split(learners, rng)
            weights, chances = weights + found.weights, chances + again
            contrasts.append(self._contrasts(found))
            left = float((np.std(contrasts, axis=0, ddof=1) / errors).max() / np.sqrt(len(contrasts)))
        how = "splines" if self.learner is None else "the learner given"
        opening = f"The adjustment is doubly robust, with {how}, cross-fitted on {len(contrasts)} splits."
        shown = (chances if self.instrument.levels > 2 else chances[:, 1])[self._counted] / len(contrasts)
        notes = describe(opening, shown, self.sampling.people[self._counted], self.known is None)
        if left > 2 * SETTLED:
            notes += (f"Warning: another seed could still move the results by {2 * left:.2f} standard errors.",)
        weights /= len(contrasts)
        steps = [Step(step.projector, step.inner, self._counted - weights * step.inner) for step in first.steps]
        return Weighting(first.arms, weights, steps, first.population, notes, self._counted)
