"""Weighted least squares on the covariates, with the fixed effects absorbed.

Features stay sparse, and their fitted values are never built. So the work grows with the number of rows plus the
number of features, and not with their product.
"""

import numpy as np

from identkit.core.arrays import Array
from identkit.data.covariates import independent_columns
from identkit.moments.absorbing import Effects, absorber
from identkit.moments.features import Features, as_matrix
from identkit.moments.influence import Term


class Projector:
    """The regression on some fixed effects and standardized `columns`, with rows weighted by `mass`."""

    def __init__(self, effects: Effects, columns: Array, mass: Array) -> None:
        self.effects, self.mass, self._absorb = effects, mass, absorber(effects, mass)
        within = columns - effects.dummies @ self._absorb(columns) if columns.shape[1] else columns
        self.kept = independent_columns(within, mass / mass.sum())
        self.basis = within[:, self.kept]
        """Orthonormal, and orthogonal to the fixed effects."""
        for _ in range(2 if self.kept.any() else 0):  # The second pass removes the rounding error of the first.
            self.basis = self.basis @ np.linalg.inv(np.linalg.cholesky(self.basis.T @ (self.basis * mass[:, None]))).T

    def _slopes(self, values: Array | Features) -> Array:
        return (as_matrix(values).T @ (self.basis * self.mass[:, None])).T

    def residual(self, values: Array) -> Array:
        """Return what the regression leaves of one column, or of several."""
        matrix = values.reshape(len(values), -1).astype(float, copy=False)
        left = matrix - self.effects.dummies @ self._absorb(matrix)
        if self.basis.shape[1]:
            left -= self.basis @ self._slopes(matrix)
        return left.reshape(values.shape)

    def terms(self, features: Features, factor: Array) -> list[Term]:
        """Return `factor` times the fitted values of sparse features, without building them."""
        self.effects.check_size(features.shape[1])
        terms = [Term(self.effects.dummies, self._absorb(features), factor)]
        return terms + ([Term(self.basis, self._slopes(features), factor)] if self.basis.shape[1] else [])
