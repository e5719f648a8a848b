"""Yanagi's equation 11 as printed, row by row, for judging his Tables 6 and 7 by his own criterion."""

from itertools import product

import numpy as np
from scipy.optimize import least_squares

from identkit.core.arrays import Array


def moments(parameters: Array, y: Array, t: Array, z: Array, v: Array) -> Array:
    """Return the 11 moments under Assumption 4.4 (ii). The parameters are in the order of his Table 6."""
    late, shift, r, m0, m1, *rest = parameters
    s, contrast = 1 - m0 - m1, z / r - (1 - z) / (1 - r)
    columns = [r - z, shift - t * contrast / s, late - y * contrast / shift]
    for cell, star in enumerate(rest[:4]):
        inside, p, tau = 2 * z + v == cell, m0 + s * star, rest[4 + cell // 2]
        gap = (y * t - (1 - m1) * star * tau) / p - (y * (1 - t) + (1 - m0) * (1 - star) * tau) / (1 - p)
        columns += [(p - t) * inside, (tau + gap) * inside]
    return np.column_stack(columns)


def _means(parameters: Array, cells: Array) -> Array:
    t, z, v, y, count = cells.T
    return np.average(moments(parameters, y, t, z, v), axis=0, weights=count)


def objective(parameters: Array, cells: Array) -> float:
    """Return the identity-weighted criterion. A row of `cells` is T, z, v, the mean outcome and the count."""
    return float((_means(parameters, cells) ** 2).sum())


def constrained_minimum(start: Array, cells: Array) -> Array:
    """Minimise it with probabilities from 0 to 1, from `start` and from the same point with other rates."""
    is_share = np.isin(range(len(start)), range(2, 9))
    limits = np.where(is_share, 0, -np.inf), np.where(is_share, 1, np.inf)
    starts = [start, *(np.r_[start[:3], rates, start[5:]] for rates in product((0.02, 0.2), repeat=2))]
    options = {"bounds": limits, "ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14, "max_nfev": 1500}
    fits = (least_squares(lambda x: 1e3 * _means(x, cells), point, **options) for point in starts)
    return min((fit for fit in fits if fit.x[3] + fit.x[4] < 1), key=lambda fit: fit.cost).x
