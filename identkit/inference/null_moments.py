"""A model's moments on one sample, at trial values of its rates and its target.

A *point* is a row of rates followed by the target's standardized value. With g the moments there and V their
covariance, S = g'V⁻¹g. Kleibergen's (2005) Jacobian D is the moments' slope at the observables that fit the point
best. Those are independent of g, so any function of D may shape a test of g without changing its level.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from identkit.core.arrays import Array
from identkit.core.errors import DataError, OptionError
from identkit.moments.summary import Summary
from identkit.numeric.codegen import kernel, observable_map, with_own_slopes
from identkit.numeric.covariances import Triangle, finite_or_zero, lower_variance
from identkit.numeric.frame import Frame
from identkit.numeric.generated import raw_summary
from identkit.symbolic.derivation.null import null_equations
from identkit.symbolic.identification.routing import is_in_reach
from identkit.symbolic.language.model import Model

_SINGLES = 6
_SINGULAR = 1e-10  # An eigenvalue of a correlation matrix.
_NEARLY_ALL = 0.9


class NullCode:
    """Kernels in the rates, the target's value, the observables and the units."""

    def __init__(self, model: Model) -> None:
        if not is_in_reach(null_equations, model):
            raise OptionError(f'Model {model.name!r} is too large for a robust confidence set. Ask for kind="wald".')
        self.null = null = null_equations(model)
        system, units = null.system, null.units.unknowns
        self.observable_map = observable_map(system)
        free = (*null.rates, null.value)
        self.arguments = (*free, *system.observables, *units)
        self.used = [k for k, i in enumerate(system.observables) if any(i in m.unknowns for m in null.moments)]
        used = [list(system.observables)[k] for k in self.used]
        self.moments, self.held = with_own_slopes(null.moments, used, (*free, *used))
        self.slopes = kernel((m.derivative(index) for m in null.moments for index in free), (*free, *used))
        self.units = kernel([null.offset, null.factor], units)
        self.parameters = {name: kernel([function], self.arguments) for name, function in null.probabilities.items()}


_code = lru_cache(maxsize=128)(NullCode)


@dataclass(frozen=True)
class Misfit:
    """How far the moments are from zero at some points, which are the first axis."""

    total: Array
    """S."""
    singles: Array
    """The squared t-ratios of the first few moments. Each is a smoother lower bound on S."""
    score: Array
    """D'V⁻¹g, which is half the gradient of S."""
    information: Array
    """D'V⁻¹D."""


class NullMoments:
    """The moments of one model on one sample, whose covariance has `df` degrees of freedom."""

    def __init__(self, model: Model, summary: Summary, df: float = math.inf) -> None:
        self.code = code = _code(model)
        units, mapping = code.null.units, code.observable_map
        if (frame := Frame.of(units)) is not None:
            self.observed = frame.observe(mapping, summary)
        else:
            self.observed = mapping(summary if units.original else raw_summary(summary))
        if np.isnan(self.observed.values[code.used]).any():
            raise DataError("A combination of the variables that the model needs has no rows. Merge some values.")
        # A mean that does not vary in the sample, as in an empty cell, is still uncertain by about one row.
        variances = np.diag(self.observed.cov)
        rows = min(self.observed.fewest_rows, summary.n)
        self.cov = self.observed.cov + np.diag(np.where(variances < 1e-6 / summary.n**2, (2 / max(rows, 1)) ** 2, 0))
        self.size, self.rates = len(code.null.moments), len(code.null.rates)
        self._means, self._cov = self.observed.values[code.used], self.cov[np.ix_(code.used, code.used)]
        if not 1 < self.size <= df:  # With fewer degrees of freedom, nothing is rejected anyway.
            return
        if self._is_singular():
            self._cov = _filled(self._cov)
        elif frame is None and (wider := _with_more_values(summary)) is not None:
            added = mapping(wider if units.original else raw_summary(wider)).cov - self.observed.cov
            self._cov = self._cov + added[np.ix_(code.used, code.used)]

    def _is_singular(self) -> bool:
        """Whether the moments' covariance is singular at a target of 0, or at one in general position."""
        points = np.column_stack([np.tile(0.1 / np.sqrt(2 + np.arange(self.rates)), (2, 1)), [0, 1 / math.e]])
        variance = lower_variance(self._moments(points)[1], self.code.held, self._cov)
        least = np.linalg.eigvalsh(_correlation(np.moveaxis(variance, -1, 0))[0], UPLO="L")[:, 0]
        return bool((least < _SINGULAR).any())

    @property
    def units(self) -> Array:
        """The offset and the factor that take a standardized value to the user's units."""
        return self.code.units(np.array(self.observed.units))

    @property
    def chunk(self) -> int:
        """How many points to take at a time, so that their arrays stay in the cache but are long enough to be quick."""
        return max(512, 200_000 // (self.size * (len(self._means) + 1) + 1))

    def __call__(self, points: Array, with_slopes: bool = True) -> Misfit:
        count, free = points.shape
        score, information = np.zeros((count, free)), np.zeros((count, free, free))
        if not self.size:
            return Misfit(np.zeros(count), np.zeros((count, 0)), score, information)
        values, by_data = self._moments(points)
        variance = lower_variance(by_data, self.code.held, self._cov)
        singles = values[:_SINGLES].T ** 2 / (np.diagonal(variance)[:, :_SINGLES] * (1 + 1e-9) + 1e-300)
        factors = Triangle.of(variance)
        with np.errstate(all="ignore"):
            apart = factors.decorrelated(values)
            if with_slopes:
                slopes = factors.decorrelated(self._jacobian(points, self._fitted(by_data, factors.solve(apart))))
                weighted = slopes / factors.pivots[:, None]
                score = np.einsum("min,mn->ni", weighted, apart)
                information = np.einsum("min,mjn->nij", weighted, slopes)
            return Misfit(np.einsum("mn,mn->n", apart, apart / factors.pivots), singles, score, information)

    # From here on, the points are the last axis.

    def _moments(self, points: Array) -> tuple[Array, Array]:
        """Return the moments, and each one's slopes in the observables that it holds."""
        both = self.code.moments.broadcast([*np.ascontiguousarray(points.T), *self._means], (len(points),))
        both = finite_or_zero(both.T).reshape(self.size, -1, len(points))
        return both[:, 0], both[:, 1:]

    def _fitted(self, by_data: Array, weighted: Array) -> Array:
        """Return the observables less their regression on g, given V⁻¹g."""
        pulls = (by_data * weighted[:, None]).reshape(-1, weighted.shape[-1])
        return self._means[:, None] - self._cov[:, self.code.held.ravel()] @ pulls

    def _jacobian(self, points: Array, fitted: Array) -> Array:
        slopes = self.code.slopes.broadcast([*points.T.copy(), *fitted], (len(points),))
        return finite_or_zero(slopes.T).reshape(self.size, -1, len(points))


def _correlation(cov: Array) -> tuple[Array, Array]:
    """Return correlation matrices, and the products of standard errors that they were divided by."""
    errors = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1).clip(1e-150))
    products = errors[..., :, None] * errors[..., None, :]
    return cov / products, products


def _filled(cov: Array) -> Array:
    """Give the combinations of the observables that do not vary, as y² − y for a binary y, a typical variance.

    Otherwise some combination of the moments must be exactly 0, and the set shrinks to isolated points. Too large a
    covariance only makes a test more cautious.
    """
    correlation, products = _correlation(cov)
    values, vectors = np.linalg.eigh(correlation)
    still = vectors[:, values < _SINGULAR]
    return cov + still @ still.T * products


def _with_more_values(summary: Summary) -> Summary | None:
    """Fill each cell's covariance, if nearly all rows are in cells with no more values than the highest moment.

    The values may differ between the cells. The moments are then singular only at the shift between them.
    """
    if summary.order < 2:
        return None
    cov, width = summary.covariance(np.eye(summary.mean.size)), summary.order + 1
    blocks = [cov[start : start + width, start : start + width] for start in range(0, len(cov), width)]
    is_singular = np.linalg.eigvalsh(_correlation(np.array(blocks))[0])[:, 0] < _SINGULAR
    if summary.counts.ravel() @ is_singular < _NEARLY_ALL * summary.n:
        return None
    return replace(summary, cov=cov + block_diag(*(_filled(block) - block for block in blocks)))
