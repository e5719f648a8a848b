"""What can be said from the observed effects alone: Theorem 1's bound, relevance, and Assumption A5.

Write r and C for P(T=1) and Cov(y, T) at a value of the auxiliary variable. The determinant in
Assumption A5 is zero exactly when the points (r, C) lie on a line. In Yanagi's Assumption
4.4 (ii) there is a line for each value of the instrument, and the lines cross C = 0 together.
The test is the distance to that case, so it treats the values alike however many there are.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from identkit.core.arrays import Array
from identkit.data.columns import Coded
from identkit.models.lewbel.declaration import declare_observed
from identkit.moments.summary import Summary
from identkit.numeric.criterion import inverse
from identkit.numeric.estimate import Estimate, estimate_from_summary
from identkit.numeric.hypothesis import HypothesisTest, chi_squared, wald


@dataclass(frozen=True)
class ObservedEffects:
    """Corollary 2's estimates. The values of the auxiliary variable form `groups` equal runs."""

    estimate: Estimate
    scale: float
    groups: int = 1

    def _names(self, quantity: str) -> list[str]:
        return [name for name in self.estimate.params.index if name.startswith(f"{quantity}[")]

    def attenuation_bound(self) -> tuple[float, float] | None:
        """Theorem 1: the effect is beyond every observed one. None if they differ in sign, or there is none."""
        effects = self.estimate.params[self._names("tau_observed")]
        if effects.empty or effects.min() < 0 < effects.max():
            return None
        return (effects.max(), math.inf) if effects.max() > 0 else (-math.inf, effects.min())

    def relevance(self, group: int, where: str = "") -> HypothesisTest | None:
        """Test that reported treatment is as common at every value of the auxiliary variable."""
        names = np.reshape(self._names("p_observed"), (self.groups, -1))[group]
        contrast = np.diff(np.eye(len(names)), axis=0)
        values, cov = self.estimate.params[names].to_numpy(), self.estimate.cov.loc[names, names].to_numpy()
        null = f"the auxiliary variable does not shift treatment{where}"
        return wald(null, contrast @ values, contrast @ cov @ contrast.T)

    def singularity(self, null: str) -> HypothesisTest | None:
        """Test that the B-system is singular. Rejecting supports identification. None if cells do not vary."""
        names = self._names("p_observed") + self._names("covariance")
        size = len(names) // 2
        unit = np.repeat([1.0, self.scale], size)
        r, c = (self.estimate.params[names].to_numpy() / unit).reshape(2, size)
        cov = self.estimate.cov.loc[names, names].to_numpy() / np.outer(unit, unit)
        if np.linalg.matrix_rank(cov, hermitian=True) < size:
            return None
        member = np.repeat(np.eye(self.groups), size // self.groups, axis=1)

        def distance(angle: Array, slopes: Array) -> Array:
            """The distance to C = slope · (cos(angle) + sin(angle)·(r − ½)), for a batch of lines."""
            slope = slopes @ member
            residual = c - slope * (np.cos(angle) + np.sin(angle) * (r - 0.5))
            by_r = -(slope * np.sin(angle))[..., None] * np.eye(size)
            loadings = np.concatenate([by_r, np.broadcast_to(np.eye(size), by_r.shape)], axis=-1)
            weight = inverse(loadings @ cov @ np.swapaxes(loadings, -1, -2))
            return np.einsum("...i,...ij,...j", residual, weight, residual)

        angles = np.linspace(0, np.pi, 720, endpoint=False)[:, None]
        lines, precision = np.cos(angles) + np.sin(angles) * (r - 0.5), 1 / (np.diag(cov)[size:] + 1e-12)
        slopes = (lines * c * precision) @ member.T / ((lines**2 * precision) @ member.T + 1e-12)
        best = np.argmin(distance(angles, slopes))
        found = minimize(lambda x: distance(x[0], x[1:]), np.append(angles[best], slopes[best]), method="BFGS")
        return chi_squared(null, found.fun, size - self.groups - 1)


def observed_effects(summary: Summary, auxiliary: Coded, treatment: Coded, groups: int = 1) -> ObservedEffects:
    """Estimate Corollary 2 from a summary by auxiliary variable and treatment."""
    model = declare_observed().with_levels(v=auxiliary.levels)
    return ObservedEffects(estimate_from_summary(model, summary, [auxiliary, treatment]), summary.scale, groups)
