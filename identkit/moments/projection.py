"""Weighted least squares on the covariates, with the fixed effects absorbed by the ``within`` solver.

Rows that share all their fixed effects are added up first, and features stay sparse. So the work grows with the
number of rows plus the number of features, and never with their product.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from identkit.core.arrays import Array
from identkit.core.errors import NotApplicable
from identkit.data.columns import Coded
from identkit.data.covariates import independent_columns
from identkit.moments.variance import Term, indicators

_BATCH = 8_000_000  # Numbers handed to the solver at a time.
MAX_COEFFICIENTS = 150_000_000


class Effects:
    """Some fixed effects, and the combinations of them that occur. With none there is an intercept."""

    def __init__(self, columns: Sequence[Coded], rows: int) -> None:
        self.columns = tuple(columns)
        self.codes = [column.codes.astype(np.intp) for column in columns] or [np.zeros(rows, dtype=np.intp)]
        self.sizes = [int(codes.max()) + 1 for codes in self.codes]
        self.cell = self.codes[0]
        for codes, size in zip(self.codes[1:], self.sizes[1:], strict=True):
            self.cell = pd.factorize(self.cell * size + codes)[0]

    @cached_property
    def dummies(self) -> Any:
        """A sparse matrix with a column for each level of each effect."""
        starts, count = np.cumsum([0, *self.sizes]), len(self.codes)
        columns = (np.column_stack(self.codes) + starts[:-1]).ravel()
        pointers = np.arange(0, len(columns) + 1, count)
        return sparse.csr_array((np.ones(len(columns)), columns, pointers), (len(self.cell), starts[-1]))


class Projector:
    """The regression on some fixed effects and standardized `columns`, with rows weighted by `mass`."""

    def __init__(self, effects: Effects, columns: Array, mass: Array) -> None:
        self.effects, self.mass = effects, mass
        totals = np.bincount(effects.cell, mass)
        self._cells = np.flatnonzero(totals > 0)
        self._totals = totals[self._cells]
        self._averaging = indicators(effects.cell, mass / np.where(totals > 0, totals, 1)[effects.cell])[self._cells]
        within = columns - effects.dummies @ self._absorb(columns)
        self.kept = independent_columns(within, mass / mass.sum())
        self.basis = within[:, self.kept]
        """Orthonormal, and orthogonal to the fixed effects."""
        for _ in range(2 if self.kept.any() else 0):  # The second pass removes the rounding error of the first.
            self.basis = self.basis @ np.linalg.inv(np.linalg.cholesky(self.basis.T @ (self.basis * mass[:, None]))).T

    @cached_property
    def _solver(self) -> tuple[Any, Array]:
        """The solver, and the position among all levels of each level that has any mass."""
        import within

        row = np.empty(self.effects.cell.max() + 1, dtype=np.intp)
        row[self.effects.cell] = np.arange(len(self.mass))
        levels = [np.unique(codes[row[self._cells]], return_inverse=True) for codes in self.effects.codes]
        positions = [
            start + found for start, (found, _) in zip(np.cumsum([0, *self.effects.sizes]), levels, strict=False)
        ]
        design = np.asfortranarray(np.column_stack([codes for _, codes in levels]), dtype=np.uint32)
        return within.Solver(design, weights=self._totals / self._totals.mean()), np.concatenate(positions)

    def _absorb(self, values: Any) -> Array:
        """Return the fixed effects of each column of a dense or sparse matrix."""
        if (size := sum(self.effects.sizes)) * values.shape[1] > MAX_COEFFICIENTS:
            raise NotApplicable(f"{size:,} fixed effects are too many for this many moments. Use fewer values or bins.")
        means, found = self._averaging @ values, np.zeros((size, values.shape[1]))
        if len(self.effects.codes) == 1:
            found[self._cells] = _dense(means)
            return found
        import within

        solver, positions = self._solver
        means, step = means.tocsc() if sparse.issparse(means) else means, max(_BATCH // len(self._cells), 1)
        for start in range(0, values.shape[1], step):
            batch = np.asfortranarray(_dense(means[:, start : start + step]))
            solved = solver.solve_batch(batch, within.LsmrOptions(tol=1e-11, maxiter=20_000))
            if not all(solved.converged):
                raise NotApplicable("The fixed effects are too thinly connected to be told apart. Use fewer.")
            found[positions, start : start + step] = solved.x
        return found

    def _slopes(self, values: Any) -> Array:
        return (values.T @ (self.basis * self.mass[:, None])).T

    def residual(self, values: Array) -> Array:
        """Return what the regression leaves of one column, or of several."""
        matrix = values.reshape(len(values), -1).astype(float, copy=False)
        left = matrix - self.effects.dummies @ self._absorb(matrix) - self.basis @ self._slopes(matrix)
        return left.reshape(values.shape)

    def terms(self, features: Any, factor: Array) -> list[Term]:
        """Return `factor` times the fitted values of sparse features, without building them."""
        terms = [Term(self.effects.dummies, self._absorb(features), factor)]
        return terms + ([Term(self.basis, self._slopes(features), factor)] if self.basis.shape[1] else [])


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
