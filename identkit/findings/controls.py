"""Linear control for covariates: the usual regressions, and an outcome with the covariates' part removed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from identkit.core.arrays import Array
from identkit.data.columns import Coded
from identkit.data.covariates import independent_columns
from identkit.data.sample import Sample
from identkit.inference.pruning import project
from identkit.inference.sets import ConfidenceSet
from identkit.moments.summary import Summary, cell_of, origin_and_unit, summarize, with_scores
from identkit.numeric.criterion import inverse
from identkit.numeric.linear import ZERO, Slope
from identkit.numeric.regression import Coefficients, two_stage_rows


class NotApplicable(Exception):
    """The data lack what a method needs. The message says what."""


@dataclass(frozen=True)
class Controls:
    """Regressions that hold a sample's covariates fixed."""

    sample: Sample

    @cached_property
    def _x(self) -> Array:
        assert self.sample.covariates is not None
        return self.sample.covariates.matrix

    @cached_property
    def _y(self) -> tuple[Array, float]:
        """The standardized outcome, and its scale."""
        assert self.sample.outcome is not None
        centre, scale = origin_and_unit(self.sample.outcome, self.sample.sampling.mass)
        return (self.sample.outcome - centre) / scale, scale

    def _beside_covariates(self, role: str) -> Array:
        return self.beside(self.sample.columns[role], role)

    def beside(self, column: Coded, role: str) -> Array:
        """Return the covariates, then dummies for all but the first value of a column that they do not determine."""
        both = np.hstack([self._x, np.equal.outer(column.codes, range(1, column.levels))])
        if not independent_columns(both, self.sample.sampling.shares).all():
            raise NotApplicable(
                f"The covariates determine the {role} {column.name}, or a value of it. Drop one of them."
            )
        return both

    def _slope(self, fit: Coefficients) -> Slope:
        variance = self.sample.sampling.covariance(fit.influence([-1]))[0, 0]
        return Slope(float(fit.values[-1] * self._y[1]), float(np.sqrt(variance) * self._y[1]))

    def least_squares(self, role: str) -> Slope:
        """Regress the outcome on a binary column and the covariates."""
        return self._slope(two_stage_rows(self._y[0], self._beside_covariates(role), None, self.sample.sampling.shares))

    @cached_property
    def _reduced_forms(self) -> tuple[Array, Array]:
        """The instrument's coefficients for the outcome, then for the report; and their covariance."""
        regressors, own = self._beside_covariates("instrument"), slice(self._x.shape[1], None)
        outcomes = self._y[0], self.sample.columns["treatment"].codes.astype(float)
        fits = [two_stage_rows(y, regressors, None, self.sample.sampling.shares) for y in outcomes]
        influence = np.hstack([fit.influence(own) for fit in fits])
        return np.array([fit.values[own] for fit in fits]), self.sample.sampling.covariance(influence)

    @cached_property
    def _iv(self) -> Coefficients:
        if np.abs(self._reduced_forms[0][1]).max() < ZERO:
            raise NotApplicable("There is no first stage, given the covariates.")
        regressors, instruments = map(self._beside_covariates, ("treatment", "instrument"))
        return two_stage_rows(self._y[0], regressors, instruments, self.sample.sampling.shares)

    @property
    def wald(self) -> Slope:
        return self._slope(self._iv)

    @property
    def reduced_forms(self) -> "ReducedForms":
        return ReducedForms(*self._reduced_forms, self._y[1])

    @cached_property
    def residual_outcome(self) -> Array:
        """The outcome less the covariates' part. Misreporting biases IV's slope on treatment, and not those on them."""
        assert self.sample.outcome is not None
        return self.sample.outcome - self._y[1] * (self._x[:, 1:] @ self._iv.values[1:-1])

    def residual_summary(self, columns: list[Coded], order: int) -> Summary:
        """Summarize that outcome, with a covariance that allows for the covariates' slopes being estimated."""
        sampling = self.sample.sampling
        summary = summarize(self.residual_outcome, columns, order, sampling)
        powers = ((self.residual_outcome - summary.centre) / summary.scale)[:, None] ** np.arange(order + 1)
        lowered = np.arange(order + 1) * np.roll(powers, 1, axis=1)
        inside = np.equal.outer(cell_of(columns), range(summary.counts.size))[..., None]
        features, slopes = ((inside * part[:, None]).reshape(sampling.rows, -1) for part in (powers, lowered))
        by_coefficient = -self._y[1] / summary.scale * (self._x[:, 1:].T @ (slopes * sampling.shares[:, None]))
        influence = features - summary.mean.ravel() + self._iv.influence(slice(1, -1)) @ by_coefficient
        return with_scores(summary, sampling.scores(influence), sampling)


@dataclass(frozen=True)
class ReducedForms:
    """The instrument's effects on the standardized outcome (first row) and on the report, and their covariance."""

    effects: Array
    cov: Array
    scale: float

    def _statistic(self, mix: Array) -> Array:
        size = self.effects.shape[1]
        variance = np.einsum("na,aibj,nb->nij", mix, self.cov.reshape(2, size, 2, size), mix)
        return np.einsum("ni,nij,nj->n", mix @ self.effects, inverse(variance), mix @ self.effects)

    @property
    def itt(self) -> Slope:
        """The effect of a binary instrument on the outcome."""
        return Slope(float(self.effects[0, 0] * self.scale), float(np.sqrt(self.cov[0, 0]) * self.scale))

    @property
    def ratio(self) -> Slope:
        """The Wald ratio for a binary instrument."""
        top, bottom = self.effects[:, 0]
        if abs(bottom) < ZERO:
            raise NotApplicable("There is no first stage, given the covariates.")
        gradient = np.array([1, -top / bottom]) / bottom
        return Slope(float(top / bottom * self.scale), float(np.sqrt(gradient @ self.cov @ gradient) * self.scale))

    @property
    def first_stage_f(self) -> float:
        return float(self._statistic(np.array([[0.0, 1.0]]))[0]) / self.effects.shape[1]

    def anderson_rubin(self, level: float) -> ConfidenceSet:
        """Return the slopes b for which the instrument has no clear effect on y − b·T."""
        critical = chdtri(self.effects.shape[1], 1 - level)

        def distance(points: Array) -> Array:
            return np.sqrt(self._statistic(np.column_stack([np.ones(len(points)), -points])).clip(0) / critical)[
                :, None
            ]

        pieces = project(distance, np.zeros(0), np.zeros(0), 1e-7)
        return ConfidenceSet.union(((self.scale * a, self.scale * b) for a, b in pieces), level, "anderson-rubin")
