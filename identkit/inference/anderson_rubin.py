"""Anderson and Rubin's (1949) confidence set for an IV slope, from the reduced forms."""

import numpy as np
from scipy.special import chdtri, fdtri

from identkit.core.arrays import Array
from identkit.inference.pruning import project
from identkit.inference.sets import ConfidenceSet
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

    pieces = project(distance, np.zeros(0), np.zeros(0), 1e-7)
    return ConfidenceSet.union(((forms.scale * a, forms.scale * b) for a, b in pieces), level, "anderson-rubin")
