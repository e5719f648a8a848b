"""Anderson and Rubin's (1949) confidence set for an IV slope, from the reduced forms."""

import math

import numpy as np
from scipy.special import chdtri, fdtri

from identkit.core.arrays import Array
from identkit.inference.pruning import project
from identkit.inference.sets import ConfidenceSet, Piece
from identkit.moments.regression import ReducedForms
from identkit.numeric.criterion import inverse


def anderson_rubin_set(forms: ReducedForms, level: float) -> ConfidenceSet:
    """Return the slopes b for which the instrument has no clear effect on y − b·T."""
    size = forms.effects.shape[1]
    critical = chdtri(size, 1 - level) if forms.df is None else size * fdtri(size, forms.df, level)

    def distance(points: Array) -> Array:
        mix = np.column_stack([np.ones(len(points)), -points])
        variance = np.einsum("na,aibj,nb->nij", mix, forms.cov.reshape(2, size, 2, size), mix)
        statistic = np.einsum("ni,nij,nj->n", mix @ forms.effects, inverse(variance), mix @ forms.effects)
        return np.sqrt(statistic.clip(0) / critical)[:, None]

    pieces = _quadratic(forms, critical) if size == 1 else project(distance, np.zeros(0), np.zeros(0), 1e-7)
    return ConfidenceSet.union(((forms.scale * a, forms.scale * b) for a, b in pieces), level, "anderson-rubin")


def _quadratic(forms: ReducedForms, critical: float) -> list[Piece]:
    """With one instrument, the set is where a·b² − 2·h·b + c is not positive (Fieller 1954)."""
    (c, h), (_, a) = (np.outer(forms.effects, forms.effects) - critical * forms.cov).tolist()
    square = h * h - a * c
    if a <= 0 and (square <= 0 or a == 0):
        return [(-math.inf, math.inf)]
    low, high = sorted((h + sign * math.sqrt(max(square, 0))) / a for sign in (-1, 1))
    return [(low, high)] if a > 0 else [(-math.inf, low), (high, math.inf)]
