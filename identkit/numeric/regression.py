"""Regressions on rows, with each row's influence on the coefficients, for analyses with covariates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from identkit.core.arrays import Array


@dataclass(frozen=True)
class Coefficients:
    """Estimates, and what makes their error a weighted mean over rows: ``(instruments * residual) @ bread``."""

    values: Array
    instruments: Array
    residual: Array
    bread: Array

    def influence(self, which: slice | list[int] = slice(None)) -> Array:
        """Return each row's influence on some of the coefficients."""
        return self.residual[:, None] * (self.instruments @ self.bread[:, which])


def _inverse_gram(x: Array, shares: Array) -> Array:
    return np.linalg.pinv(x.T @ (x * shares[:, None]), rcond=1e-13, hermitian=True)


def fitted_coefficients(y: Array, x: Array, shares: Array) -> Array:
    """Return weighted least-squares coefficients, for one outcome or a column of each."""
    return _inverse_gram(x, shares) @ ((x * shares[:, None]).T @ y)


def two_stage_rows(y: Array, x: Array, instruments: Array | None, shares: Array) -> Coefficients:
    """Regress by two-stage least squares, or by OLS if there are no `instruments`."""
    fitted = x if instruments is None else instruments @ fitted_coefficients(x, instruments, shares)
    values = fitted_coefficients(y, fitted, shares)
    return Coefficients(values, fitted, y - x @ values, _inverse_gram(fitted, shares))


def logit(y: Array, x: Array, shares: Array) -> Coefficients:
    """Fit a logit by Newton's method. Where the covariates separate the outcome, the fit nears 0 or 1."""
    values = np.zeros(x.shape[1])
    for _ in range(40):
        chance = expit(x @ values)
        bread = _inverse_gram(x, shares * chance * (1 - chance))
        step = bread @ (x.T @ (shares * (y - chance)))
        values = values + step / max(1.0, np.abs(step).max() / 4)
        if np.abs(step).max() < 1e-10:
            break
    return Coefficients(values, x, y - expit(x @ values), bread)
