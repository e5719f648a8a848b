"""Evaluate a closed-form solution: every root, real or complex, with no optimiser."""

from dataclasses import dataclass

import numpy as np

from identkit.core.arrays import Array
from identkit.numeric.kernel import Kernel


@dataclass(frozen=True)
class RootFinder:
    """A linear system of `size` equations, a chain of polynomials, and the rest. Leading axes are a batch."""

    size: int
    linear: Kernel | None
    links: tuple[Kernel, ...]
    rest: Kernel
    positions: list[int]
    """Where each parameter comes in all that is known by the end."""

    def __call__(self, observables: Array) -> Array:
        """Return complex parameter values by root; they are NaN where the solution divides by zero."""
        known = observables
        if self.linear is not None:
            system = self.linear(observables).reshape(*observables.shape[:-1], self.size, self.size + 1)
            known = np.concatenate([known, solve_or_nan(system[..., :-1], system[..., -1])], axis=-1)
        known = known[..., None, :].astype(complex)
        for link in self.links:
            roots = polynomial_roots(link(known))
            known = np.repeat(known, roots.shape[-1], axis=-2)
            known = np.concatenate([known, roots.reshape(*known.shape[:-1], 1)], axis=-1)
        return np.concatenate([known, self.rest(known)], axis=-1)[..., self.positions]


def solve_or_nan(matrix: Array, right: Array) -> Array:
    """Solve a batch of linear systems, with NaN for those that are singular to rounding error."""
    finite = np.isfinite(matrix).all(axis=(-2, -1), keepdims=True)
    values = np.linalg.svd(np.where(finite, matrix, 0), compute_uv=False)
    regular = values[..., -1:] > 1e-13 * np.maximum(values[..., :1], 1)
    safe = np.where(regular[..., None], matrix, np.eye(matrix.shape[-1]))
    return np.where(regular, np.linalg.solve(safe, right[..., None])[..., 0], np.nan)


def polynomial_roots(coefficients: Array) -> Array:
    """Return the roots of a batch of polynomials, given lowest power first."""
    degree = coefficients.shape[-1] - 1
    with np.errstate(all="ignore"):
        monic = coefficients[..., :-1] / coefficients[..., -1:]
        if degree == 1:
            return -monic
        if degree == 2:
            middle = -monic[..., 1:] / 2
            return middle + np.sqrt(middle**2 - monic[..., :1]) * [1, -1]
    finite = np.isfinite(monic).all(axis=-1, keepdims=True)
    companion = np.zeros((*monic.shape, degree), dtype=complex) + np.eye(degree, k=-1)
    companion[..., -1] = np.where(finite, -monic, 0)
    return np.where(finite, np.linalg.eigvals(companion), np.nan)
