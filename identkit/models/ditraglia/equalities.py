"""The moment equalities of the GMS test, given the rates, with θ1 and κ1 estimated by IV first.

The residuals come from the derived moment system, and so do their derivatives in the first-step
estimates. With more than two values of z, the instrument is the share who report treatment at each.
"""

from functools import lru_cache

import numpy as np

from identkit.core.arrays import Array
from identkit.moments.summary import Summary
from identkit.numeric.codegen import smooth_kernel
from identkit.numeric.kernel import Kernel
from identkit.symbolic.algebra.ratio import ZERO, Ratio
from identkit.symbolic.derivation.law import Unknown
from identkit.symbolic.derivation.system import derive
from identkit.symbolic.language.model import Model


@lru_cache(maxsize=8)
def _residuals(model: Model) -> tuple[Kernel, list[bool]]:
    """Return the coefficients of T^t·y^j in each residual but the first, and whether its intercept is free."""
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
    return smooth_kernel(entries, [theta1, kappa1, index["alpha0"], index["alpha1"]]), is_free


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

    def __call__(self, alpha0: Array, alpha1: Array) -> tuple[Array, Array]:
        """Return the t-ratios, and the influence functions' coefficients by null, moment, z, T and power."""
        size = len(alpha0)
        values, slopes = self.kernel.linearize(np.column_stack([np.tile(self.first_step, (size, 1)), alpha0, alpha1]))
        # Turn coefficients of 1 and T into values at T = 0 and T = 1. The last axis is the residual, then its slopes.
        both = np.concatenate([values[..., None], slopes[..., :2]], axis=-1).reshape(size, -1, 2, 4, 3)
        both[:, :, 1] += both[:, :, 0]
        means, functions = [], []
        for residual, is_free in zip(both.transpose(1, 0, 2, 3, 4), self.is_free, strict=True):
            residual = residual.copy()
            if is_free:
                residual[:, :, 0] -= np.tensordot(residual, self.means.sum(axis=0), ((1, 2), (0, 1)))[:, None]
            for instrument in [self.z] if is_free else [np.ones_like(self.z), self.z]:
                moment = np.tensordot(residual, (instrument * self.means).sum(axis=0), ((1, 2), (0, 1)))
                function = instrument * residual[:, None, :, :, 0] + np.tensordot(moment[:, 1:], self.influence, 1)
                function[..., 0] -= moment[:, :1, None]
                means.append(moment[:, 0])
                functions.append(function)
        coefficients = np.stack(functions, axis=1)
        variances = self.summary.variances(coefficients.reshape(size * self.count, -1)).reshape(size, -1)
        return np.column_stack(means) / np.sqrt(variances.clip(1e-20 / self.summary.n)), coefficients
