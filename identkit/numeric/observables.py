"""Estimate a model's observables, and their covariance, from cell summaries."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from identkit.core.arrays import Array
from identkit.data.summary import Summary
from identkit.symbolic.model import Model
from identkit.symbolic.system import Cell, Observable


@dataclass(frozen=True)
class Observed:
    """Sample values of the observables. One that conditions on an empty cell is NaN."""

    values: Array
    cov: Array
    centre: float
    scale: float
    least_count: float
    """The fewest rows that any observable is a mean of."""

    def arguments(self, parameters: Array) -> Array:
        """Append the observables and the units to parameter values, as the kernels take them."""
        data = np.append(self.values, [self.centre, self.scale])
        if parameters.ndim > 1:
            data = np.broadcast_to(data, (*parameters.shape[:-1], len(data)))
        return np.concatenate([parameters, data], axis=-1)


class ObservableMap:
    """Each observable as a ratio of two sums of cell features."""

    def __init__(self, model: Model, observables: Iterable[Observable]) -> None:
        self.observables = tuple(observables)
        shape = (len(self.observables), *map(model.levels, model.observed), model.order + 1)
        self._top, self._bottom = np.zeros(shape), np.zeros(shape)

        def cells(cell: Cell) -> list[int | slice]:
            return [dict(cell).get(variable, slice(None)) for variable in model.observed]

        for row, item in enumerate(self.observables):
            self._top[row, *cells(item.event + item.given), item.power] = 1
            self._bottom[row, *cells(item.given), 0] = 1

    def __call__(self, summary: Summary) -> Observed:
        top, bottom = (part.reshape(len(part), -1) for part in (self._top, self._bottom))
        share = bottom @ summary.mean.ravel()
        inverse = np.divide(1, share, out=np.zeros_like(share), where=share > 0)
        values = top @ summary.mean.ravel() * inverse
        cov = summary.covariance((top - values[:, None] * bottom) * inverse[:, None])
        cov *= summary.n / max(summary.n - 1, 1)  # The unbiased sample covariance.
        return Observed(
            np.where(share > 0, values, np.nan), cov, summary.centre, summary.scale, share.min() * summary.n
        )
