"""The usual regressions, with the covariates partialled out (Frisch, Waugh and Lovell)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from identkit.core.arrays import ZERO, Array
from identkit.core.errors import NotApplicable
from identkit.data.columns import Coded
from identkit.data.covariates import independent_columns
from identkit.moments.few_clusters import Comparison
from identkit.moments.projection import Projector
from identkit.moments.reference import EXACT, Reference
from identkit.moments.variance import Sandwich

WEAK_F = 10
MAX_DUMMIES = 100_000_000
_NO_FIRST_STAGE = "There is no first stage, given the covariates."


@dataclass(frozen=True)
class Slope:
    """An estimate and its standard error, in the outcome's units."""

    estimate: float
    std_error: float
    reference: Reference = EXACT


@dataclass(frozen=True)
class ReducedForms:
    """The instrument's effects on the standardized outcome (first row) and on the report, and their covariance."""

    effects: Array
    cov: Array
    scale: float
    reference: Reference = EXACT
    gram: Array | None = None
    """The instruments' mean cross-products."""

    @property
    def itt(self) -> Slope:
        """The effect of a binary instrument on the outcome."""
        return Slope(
            float(self.effects[0, 0] * self.scale), float(np.sqrt(self.cov[0, 0]) * self.scale), self.reference
        )

    @property
    def ratio(self) -> Slope:
        """The Wald ratio for a binary instrument."""
        top, bottom = self.effects[:, 0]
        if abs(bottom) < ZERO:
            raise NotApplicable(_NO_FIRST_STAGE)
        gradient = np.array([1, -top / bottom]) / bottom * self.scale
        error = np.sqrt(max(gradient @ self.cov @ gradient, 0))
        return Slope(float(top / bottom * self.scale), float(error), self.reference)

    @property
    def first_stage_f(self) -> float:
        """The robust F statistic.

        One combination of several can seem to have no variance, as with a thin value or few clusters, and make it
        huge. Where it is over twice the effective F (Montiel Olea and Pflueger 2013), that is returned instead.
        """
        effects = self.effects[1]
        cov = self.cov[len(effects) :, len(effects) :] + 1e-14 * np.eye(len(effects))
        robust = float(effects @ np.linalg.solve(cov, effects)) / len(effects)
        gram = np.eye(len(effects)) if self.gram is None else self.gram
        effective = float(effects @ gram @ effects / np.trace(cov @ gram))
        return robust if robust <= 2 * effective else effective


@dataclass(frozen=True)
class Fit:
    """One regression's slopes and residual. A row's influence on the slopes is its residual times its `lever`."""

    slopes: Array
    residual: Array
    lever: Array

    @property
    def influence(self) -> Array:
        return self.residual[:, None] * self.lever


def regress(y: Array, x: Array, shares: Array, instruments: Array | None = None) -> Fit:
    """Regress by two-stage least squares, or by OLS if there are no `instruments`. There is no intercept."""
    fitted = x
    if instruments is not None:
        weighted = instruments * shares[:, None]
        fitted = instruments @ np.linalg.solve(weighted.T @ instruments, weighted.T @ x)
    lever = fitted.dot(np.linalg.inv(fitted.T @ (x * shares[:, None])))  # `dot` is much faster for one column.
    slopes = (shares * y) @ lever
    return Fit(slopes, y - x.dot(slopes), lever)


def dummies(column: Coded) -> Array:
    """Return a column of 0 and 1 for each value but the first."""
    if len(column.codes) * (column.levels - 1) > MAX_DUMMIES:
        raise NotApplicable(
            f"With this many rows, the {column.levels} values of {column.name} are too many. Group them."
        )
    return np.equal.outer(column.codes, range(1, column.levels)).astype(float)


class Regressions:
    """Regressions of a standardized outcome that hold the covariates fixed."""

    def __init__(self, outcome: Array, scale: float, projector: Projector, sandwich: Sandwich) -> None:
        self._y, self.scale, self.projector, self.sandwich = outcome, scale, projector, sandwich
        self._partialled: dict[Coded, Array] = {}

    @cached_property
    def outcome(self) -> Array:
        """What the covariates leave of the outcome."""
        return self.projector.residual(self._y)

    def partialled(self, column: Coded) -> Array:
        """Return what the covariates leave of a column's dummies."""
        if column not in self._partialled:
            self._partialled[column] = self.projector.residual(dummies(column))
        return self._partialled[column]

    def varying(self, column: Coded, role: str, held: Coded | None = None) -> Array:
        """Return the same for a column that the covariates must not determine, and then for one that is `held`."""
        left = self.partialled(column) if held is None else np.hstack([self.partialled(column), self.partialled(held)])
        if not independent_columns(left, self.projector.mass).all():
            raise NotApplicable(
                f"The covariates determine the {role} {column.name}, or a value of it, so there is nothing to "
                "compare. Use fewer."
            )
        return left

    def comparison(self, column: Coded) -> Comparison:
        """Return the comparison between a column's values."""
        return Comparison.between(column, self.partialled(column), self.projector)

    def _slope(self, fit: Fit) -> Slope:
        reference = self.sandwich.reference_for(partial(Comparison, self.projector, fit.lever, fit.lever), 1)
        error = np.sqrt(max(self.sandwich.of(fit.influence, 1)[0, 0], 0))
        return Slope(float(fit.slopes[0] * self.scale), float(error * self.scale), reference)

    def least_squares(self, column: Coded, role: str, held: Coded | None = None) -> Slope:
        """Regress the outcome on a binary column, with another `held` fixed if one is given."""
        fit = regress(self.outcome, self.varying(column, role, held), self.projector.mass)
        return self._slope(Fit(fit.slopes[:1], fit.residual, fit.lever[:, :1]))

    def reduced_forms(self, treatment: Coded, instrument: Coded) -> ReducedForms:
        """Regress the outcome, and the report, on the instrument."""
        z = self.varying(instrument, "instrument")
        return self.reduced_forms_of(self.partialled(treatment)[:, 0], z, partial(self.comparison, instrument))

    def reduced_forms_of(
        self, report: Array, z: Array, compared: Callable[[], Comparison] | None = None
    ) -> ReducedForms:
        """Do the same for any report and instruments, both net of the covariates."""
        fits = [regress(y, z, self.projector.mass) for y in (self.outcome, report)]
        cov = self.sandwich.of(np.hstack([fit.influence for fit in fits]), z.shape[1])
        lever = fits[0].lever @ fits[1].slopes[:, None]  # The instruments' one combination that matters.
        reference = self.sandwich.reference_for(
            compared or partial(Comparison, self.projector, lever, lever), z.shape[1]
        )
        return ReducedForms(
            np.array([fit.slopes for fit in fits]), cov, self.scale, reference, (z.T * self.projector.mass) @ z
        )

    def instrumented(self, treatment: Coded, instrument: Coded) -> Fit:
        """Regress the outcome on the report, by two-stage least squares."""
        return self._instrumented(self.partialled(treatment)[:, 0], self.varying(instrument, "instrument"))

    def _instrumented(self, report: Array, z: Array) -> Fit:
        if np.abs(regress(report, z, self.projector.mass).slopes).max() < 1e3 * ZERO:
            raise NotApplicable(_NO_FIRST_STAGE)
        return regress(self.outcome, report[:, None], self.projector.mass, z)

    def two_stage(self, treatment: Coded, instrument: Coded) -> Slope:
        """Return the slope of that regression."""
        return self._slope(self.instrumented(treatment, instrument))

    def two_stage_of(self, report: Array, z: Array) -> Slope:
        """Return it for any report and instruments, both net of the covariates."""
        return self._slope(self._instrumented(report, z))

    def independent(self, instruments: Array) -> Array:
        """Return what the covariates leave of some instruments, less any that they or the others determine."""
        left = self.projector.residual(instruments)
        if not (kept := independent_columns(left, self.projector.mass)).any():
            raise NotApplicable("The covariates determine the instruments, so there is nothing to compare. Use fewer.")
        return left[:, kept]
