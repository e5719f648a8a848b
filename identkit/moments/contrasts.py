"""A binary instrument's effects on the outcome and on the shares of some cells, from a summary."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from identkit.core.arrays import Array
from identkit.moments.summary import Summary


@dataclass(frozen=True)
class Contrasts:
    """The instrument's effects on the shares of some cells."""

    differences: Array
    occupied: Array
    """Whether each cell has any rows."""
    of: Callable[[Array], tuple[Array, Array]]
    """Takes functions of the cells, one a row. Returns the effects on the outcome and on them, and their covariance."""


def contrasts(summary: Summary, chances: Array | None = None, centred: bool = True) -> Contrasts:
    """Average the effects over strata, from a summary by those, the instrument and anything else.

    Each value's means are divided by its mass in the stratum, or else by its known chance. Only in the second case
    does it matter whether the outcome is `centred`.
    """
    mean = summary.mean.reshape(*summary.shape[:2], -1, 2)
    mass, sign = mean[..., 0].sum(axis=2), np.array([-1, 1])
    weights = mass.sum(axis=1)

    def of(functions: Array) -> tuple[Array, Array]:
        values = np.zeros((len(functions) + 1, *mean.shape))
        values[0, ..., 1], values[1:, ..., 0] = 1, functions.reshape(len(functions), len(mean), 1, -1)
        if chances is not None:
            values[0, ..., 0] = 0 if centred else summary.centre / summary.scale
            loadings = values * (sign / chances)[:, None, None]
            return np.tensordot(loadings, mean, 4), summary.covariance(loadings)
        means = np.einsum("fxzcp,xzcp->fxz", values, mean) / mass
        values[..., 0] -= means[..., None]
        loadings = values * (sign * weights[:, None] / mass)[..., None, None]
        loadings[..., 0] += (means @ sign)[..., None, None]
        return means @ sign @ weights, summary.covariance(loadings)

    differences = np.diff(mean[..., 0] * (weights[:, None] / mass)[..., None], axis=1).ravel()
    return Contrasts(differences, summary.rows.reshape(mean.shape[:3]).sum(axis=1).ravel() > 0, of)
