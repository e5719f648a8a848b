"""The moment equalities of the GMS test, given the rates, with θ1 and κ1 estimated by IV first.

The residuals come from the derived moment system, and so do their derivatives in the first-step
estimates. With more than two values of z, the instrument is the share who report treatment at each.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from identkit.core.arrays import Array
from identkit.moments.summary import Summary
from identkit.numeric.codegen import kernel
from identkit.numeric.kernel import Kernel
from identkit.symbolic.algebra.ratio import ZERO, Ratio
from identkit.symbolic.derivation.law import Unknown
from identkit.symbolic.derivation.system import derive
from identkit.symbolic.language.model import Model


@lru_cache(maxsize=8)
def _residuals(model: Model) -> tuple[Kernel, list[bool]]:
    """Return the coefficients of T^t·y^j in each residual but the first, and whether its intercept is free.

    Each coefficient is followed by its slopes in θ1 and κ1.
    """
    system = derive(model)
    law = system.law
    index = {key[0]: position for key, position in law.parameters.items()}
    theta1, kappa1 = (law.add(Unknown(name, "helper")) for name in ("theta1", "kappa1"))
    slope, a0, a1 = map(Ratio.unknown, (theta1, index["alpha0"], index["alpha1"]))
    intercepts = [index[name] for name in ("sigma2", "mu3") if name in index]
    reduced = {index["beta"]: slope * (1 - a0 - a1), index["c"]: Ratio.unknown(kappa1) + a0 * slope}
    terms = {(len(o.event), o.power): i for i, o in system.observables.items() if o.given and not o.given[0][1]}
    moments = [moment for moment in system.moments if moment.unknowns.intersection(terms.values())][1:]
    entries = []
    for moment in moments:
        parts = moment.substitute(reduced | dict.fromkeys(intercepts, ZERO)).collect(terms.values())
        entries += [
            parts.get(((terms.get((t, j), -1), 1),) if t or j else (), ZERO) for t in range(2) for j in range(4)
        ]
    is_free = [bool(moment.unknowns.intersection(intercepts)) for moment in moments]
    with_slopes = (item for entry in entries for item in (entry, entry.derivative(theta1), entry.derivative(kappa1)))
    return kernel(with_slopes, [theta1, kappa1, index["alpha0"], index["alpha1"]]), is_free


class _Map(NamedTuple):
    """From the inputs of one residual to an equality's mean, influence function and variance."""

    inputs: slice
    mean: Array
    function: Array
    cov: Array


class RateEqualities:
    """Polynomials in y on each (z, T) cell: the equalities, and their influence functions."""

    def __init__(self, model: Model, summary: Summary) -> None:
        """The summary is by z and T, with moments up to the third."""
        self.kernel, self.is_free = _residuals(model)
        self.summary, self.means = summary, summary.mean
        mass = self.means[..., 0]
        self.z = (mass[:, 1] / mass.sum(axis=1) - mass[:, 1].sum())[:, None, None]
        self.count = sum(2 - free for free in self.is_free)

        share, relevance = mass[:, 1].sum(), (self.z[..., 0] * mass)[:, 1].sum()
        theta1 = (self.z[..., 0] * self.means[..., 1]).sum() / relevance
        self.first_step = np.array([theta1, self.means[..., 1].sum() - theta1 * share])
        residual = np.array([[-self.first_step[1], 1, 0, 0], [-self.first_step.sum(), 1, 0, 0]])
        by_slope = self.z * residual / relevance
        self.influence = np.array([by_slope, residual - share * by_slope])
        self._maps = list(self._linear_maps())

    def _linear_maps(self) -> Iterator[_Map]:
        """Each equality is linear in its residual's coefficients and their slopes, so work it out once for each."""
        owners, places = np.divmod(self.kernel.nonzero, 24)
        for position, is_free in enumerate(self.is_free):
            inputs = slice(*np.searchsorted(owners, [position, position + 1]))
            # The axes are the input; T; the power; and the residual, then its slopes. T = 1 adds to the constant.
            residual = np.eye(24)[places[inputs]].reshape(-1, 2, 4, 3).cumsum(axis=1)
            if is_free:
                residual[:, :, 0] -= np.einsum("itps,ztp->is", residual, self.means)[:, None]
            for instrument in [self.z] if is_free else [np.ones_like(self.z), self.z]:
                moment = np.einsum("itps,tp->is", residual, (instrument * self.means).sum(axis=0))
                function = instrument * residual[:, None, :, :, 0] + np.tensordot(moment[:, 1:], self.influence, 1)
                function[..., 0] -= moment[:, :1, None]
                yield _Map(inputs, moment[:, 0], function.reshape(len(function), -1), self.summary.covariance(function))

    def _inputs(self, alpha0: Array, alpha1: Array) -> Array:
        """Return the residuals' coefficients and their slopes in the first step: a row for each that is not zero."""
        found = np.empty((len(self.kernel.nonzero), len(alpha0)))
        for row, value in zip(found, self.kernel.function(*self.first_step.tolist(), alpha0, alpha1), strict=True):
            row[:] = value
        return found

    def ratios(self, alpha0: Array, alpha1: Array) -> Array:
        """Return the t-ratios, a column each."""
        inputs, columns = self._inputs(alpha0, alpha1), []
        for own in self._maps:
            x = inputs[own.inputs]
            columns.append(own.mean @ x / np.sqrt(np.einsum("in,in->n", own.cov @ x, x).clip(1e-20 / self.summary.n)))
        return np.array(columns).T

    def functions(self, alpha0: Array, alpha1: Array) -> Array:
        """Return the influence functions' coefficients by null, moment, z, T and power."""
        inputs = self._inputs(alpha0, alpha1)
        found = np.concatenate([inputs[own.inputs].T @ own.function for own in self._maps], axis=1)
        return found.reshape(len(alpha0), self.count, *self.means.shape)

    def covariance(self, functions: Array) -> Array:
        """Return the covariance of the equalities at each null, from their influence functions."""
        flat = functions.reshape(*functions.shape[:2], -1)
        return flat @ self._feature_cov @ flat.swapaxes(1, 2)

    @cached_property
    def _feature_cov(self) -> Array:
        return self.summary.covariance(np.eye(self.means.size))
