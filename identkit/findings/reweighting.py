"""Adjust the instrument's effects for covariates through its propensity, as Ura's Theorem 7 does."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identkit.core.arrays import Array
from identkit.data.sample import Sample
from identkit.findings.controls import NotApplicable, ReducedForms
from identkit.moments.summary import origin_and_unit
from identkit.numeric.propensity import FOLDS, Adjusted, doubly_robust, overlap, weighted


@dataclass(frozen=True)
class Reweighting:
    """A sample with a binary instrument, and the propensity asked for: a number, a model's name, or the default."""

    sample: Sample
    model: float | str | None
    seed: int

    @cached_property
    def _units(self) -> tuple[float, float]:
        assert self.sample.outcome is not None
        return origin_and_unit(self.sample.outcome, self.sample.sampling.mass)

    @property
    def scale(self) -> float:
        return self._units[1]

    @cached_property
    def _outcome(self) -> Array:
        """Weights need not sum to 1, so the outcome's origin matters. The paper's estimator leaves it as it is."""
        outcome = self.sample.outcome
        assert outcome is not None
        return (outcome - (0 if self.model == "linear" else self._units[0])) / self.scale

    def adjust(self, columns: Array) -> Adjusted:
        """Adjust the standardized outcome, and then some columns."""
        sample, sampling = self.sample, self.sample.sampling
        values, z = np.column_stack([self._outcome, columns]), sample.columns["instrument"].codes.astype(float)
        x = np.ones((len(z), 1)) if sample.covariates is None else sample.covariates.matrix
        given: str | Array | None = np.full(len(z), self.model) if isinstance(self.model, float) else self.model
        given = given if sample.propensity is None else sample.propensity
        if given is None:
            keys = [self._outcome, *(sample.covariates.numbers.values() if sample.covariates else ())]
            found = doubly_robust(values, z, x, sampling.shares, sampling.folds(keys, FOLDS, self.seed))
        else:
            with np.errstate(all="ignore"):
                found = weighted(values, z, x, sampling.shares, given)
        if not np.isfinite(found.scores).all() or (np.abs(found.propensity - z) < 1e-6).all():
            raise NotApplicable("The covariates determine the instrument, so there is nothing to compare. Use fewer.")
        return found

    @cached_property
    def main(self) -> Adjusted:
        """The outcome and the report, adjusted."""
        return self.adjust(self.sample.columns["treatment"].codes)

    @cached_property
    def reduced_forms(self) -> ReducedForms:
        effects, influence = self.main.effects(self.sample.sampling.shares)
        return ReducedForms(effects[:, None], self.sample.sampling.covariance(influence), self.scale)

    @property
    def notes(self) -> list[str]:
        is_default = self.model is None and self.sample.propensity is None
        how = f"a {self.model} propensity" if isinstance(self.model, str) else "the propensity given"
        first = "The adjustment is doubly robust and cross-fitted." if is_default else f"Rows are weighted by {how}."
        span, *warnings = overlap(self.main.propensity, self.sample.sampling.counts, is_default)
        return [f"{first} {span}", *warnings]
