"""The instrument's effects when it is random only given covariates (Abadie 2003; Frölich 2007).

Each estimate is a weighted mean of row scores, and its influence includes the first step.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from identkit.core.arrays import Array
from identkit.numeric.regression import fitted_coefficients, logit, two_stage_rows

FOLDS = 5
_TRIM = 0.01


@dataclass(frozen=True)
class Adjusted:
    """The means that some columns would have if everyone had z = 0, and if everyone had z = 1."""

    scores: Array
    """By row, value of z and column."""
    correction: Array
    """Each row's influence on the differences through the propensity, by row and column."""
    propensity: Array

    def effects(self, shares: Array) -> tuple[Array, Array]:
        """Return the differences between the two values of z, and each row's influence on them."""
        difference = self.scores[:, 1] - self.scores[:, 0]
        means = shares @ difference
        return means, difference - means + self.correction


def weighted(values: Array, z: Array, x: Array, shares: Array, model: str | Array) -> Adjusted:
    """Weight by the inverse of a ``"linear"``, ``"logit"`` or given propensity."""
    if isinstance(model, str):
        fit = two_stage_rows(z, x, None, shares) if model == "linear" else logit(z, x, shares)
        chance = z - fit.residual
    else:
        chance = model
    own = np.where(z, chance, 1 - chance)
    scores = (np.column_stack([1 - z, z]) / own[:, None])[..., None] * values[:, None]
    if not isinstance(model, str):
        return Adjusted(scores, np.zeros_like(values), chance)
    by_index = -(1 if model == "linear" else chance * (1 - chance)) / own**2
    return Adjusted(scores, fit.influence() @ (x.T @ (values * (shares * by_index)[:, None])), chance)


def doubly_robust(values: Array, z: Array, x: Array, shares: Array, folds: Array) -> Adjusted:
    """Augment logit weights with linear regressions, each fitted on the other folds. Either may be wrong.

    The scores are insensitive to the first step when both are right. The propensity is kept from 0.01 to 0.99.
    """
    chance, scores = np.zeros(len(z)), np.zeros((len(z), 2, values.shape[1]))
    for part in folds.T:
        held, others = part > 0, shares * (1 - part)
        predicted = expit(x[held] @ logit(z, x, others).values)
        chance[held] += part[held] * predicted
        for side, own in enumerate([1 - predicted, predicted]):
            fitted = x[held] @ fitted_coefficients(values, x, others * (z == side))
            weights = (z[held] == side) / own.clip(_TRIM, 1 - _TRIM)
            scores[held, side] += part[held, None] * (fitted + weights[:, None] * (values[held] - fitted))
    return Adjusted(scores, np.zeros_like(values), chance)


def overlap(propensity: Array, counts: Array | None, is_trimmed: bool) -> list[str]:
    """Describe how near the propensity comes to 0 and 1."""
    counts = np.ones(len(propensity)) if counts is None else counts
    notes = [f"The propensity of the instrument runs from {propensity.min():.3f} to {propensity.max():.3f}."]
    for side, outside in [("above 1", propensity > 1), ("below 0", propensity < 0)]:
        if outside.any():
            notes.append(
                f"Warning: it is {side} for {counts[outside].sum():,.0f} rows, whose weights make no sense. "
                "Prefer the default, doubly robust, adjustment."
            )
    extreme = (np.abs(propensity - 0.5) > 0.5 - _TRIM) & (np.abs(propensity - 0.5) <= 0.5)
    if extreme.any():
        effect = "and was trimmed to that" if is_trimmed else "which can dominate the estimates"
        count = counts[extreme].sum()
        notes.append(f"Warning: overlap is poor. It is within 0.01 of 0 or 1 for {count:,.0f} of the rows, {effect}.")
    return notes
