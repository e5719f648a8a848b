"""Sampling weights that depend on the outcome within the groups of a fixed effect.

A weighted regression with group effects is a sum over pairs of rows in a group, each with the weight w_i·w_j/W. The
group's total W holds the pair's own weights, so if those depend on the outcome each group is biased by about one over
its size. Many groups shrink the standard error and leave the bias. Taking the pair out of W removes it, and that is
nearly the same as a regression with other weights: about w/(1 − h), with h a person's share of their group, times
a factor for the group. Where a group's weights are equal, they do not change.
"""

import numpy as np

from identkit.core.arrays import Array
from identkit.data.columns import Coded
from identkit.data.sampling import Sampling
from identkit.moments.leverage import finest, in_group
from identkit.moments.regression import Regressions, regress

_MATTERS = 0.1  # Of a standard error.
_CLEAR = 3.5  # Standard errors of the bias itself.
_MOST_SHARE = 0.8


def may_be_biased(sampling: Sampling, effects: tuple[Coded, ...]) -> bool:
    """Whether there are weights, and groups enough: the bias is at most about their number over √n standard errors."""
    groups = max((effect.levels for effect in effects), default=0)
    is_weighted = sampling.weights is not None or sampling.reduction is not None
    return is_weighted and groups > _MATTERS * np.sqrt(sampling.n)


def pairs_left_out(sampling: Sampling, effects: tuple[Coded, ...]) -> Array:
    """Return the weights with which the regression has no such bias."""
    weights = np.ones(sampling.rows) if sampling.weights is None else sampling.weights
    for codes in finest(effect.codes for effect in effects):
        size = np.bincount(codes, sampling.people)[codes]
        # The power makes a pair's two factors follow 1/(1 − h_i − h_j) around equal shares. A lone pair has no rest.
        power = np.divide(size - 1, size - 2, out=np.zeros(len(size)), where=size > 2.5)
        factor = ((1 - 1 / size) / (1 - np.minimum(in_group(codes, sampling), _MOST_SHARE))) ** power
        mean = np.bincount(codes, sampling.shares * factor) / np.bincount(codes, sampling.shares)
        weights = weights * factor * mean[codes]
    return weights


def evident_bias(usual: Regressions, unbiased: Regressions, compared: Coded, report: Coded | None) -> float | None:
    """Return the bias in a binary column's effect on the outcome or the report, in standard errors; None if slight."""
    sampling, groups = usual.sandwich.sampling, usual.projector.effects.codes[0]
    slopes, by_group = [], []
    for regressions in (usual, unbiased):
        left, mass = regressions.varying(compared, "variable"), regressions.projector.mass
        columns = [regressions.outcome, *([] if report is None else [regressions.partialled(report)[:, 0]])]
        fits = [regress(column, left, mass) for column in columns]
        slopes.append(np.array([fit.slopes[0] for fit in fits]))
        by_group.append(np.array([np.bincount(groups, mass * fit.influence[:, 0]) for fit in fits]))
    bias = np.abs(slopes[0] - slopes[1])
    error, noise = (
        np.linalg.norm(part, axis=1).clip(1 / sampling.n**2) for part in (by_group[0], np.subtract(*by_group))
    )
    is_evident = (bias > _MATTERS * error) & (bias > _CLEAR * noise)
    return float((bias / error)[is_evident].max()) if is_evident.any() else None
