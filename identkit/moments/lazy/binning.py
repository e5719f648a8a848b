"""Choose bins of the outcome that an engine can compute from a row.

Ura's methods count the people between the outcome's quantiles. Those are found exactly here, and no bin spans one,
so that such counts are exact too. Between them, bins widen with the distance from the median, to suit heavy tails.
"""

from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from identkit.core.arrays import Array
from identkit.data.columns import MAX_LEVELS
from identkit.moments.lazy.engine import Irreducible, collect

_HISTOGRAM = 1 << 16
_MAX_PASSES = 8


@dataclass(frozen=True)
class Binning:
    """The outcome's range and quantiles, and units in which most of it is near 1."""

    low: float
    high: float
    edges: tuple[float, ...] = ()
    centre: float = 0.0
    scale: float = 1.0
    values: int | None = None
    """How many values it has, if so few that each is a bin."""

    @property
    def standardized(self) -> Any:
        return (nw.col("y") - self.centre) / self.scale

    def count(self, steps: int) -> int:
        """Return about how many bins `index` makes."""
        return self.values or steps + len(self.edges)

    def index(self, steps: int) -> Any:
        """Return each row's bin: one of `steps`, cut at the edges. Each edge and end, where ties matter, is its own."""
        y, t = nw.col("y"), self.standardized
        if self.values is not None:
            return y
        ends = (np.array([self.low, self.high]) - self.centre) / self.scale
        width = float(np.log1p(np.abs(ends)).sum()) / steps
        distance = ((t.abs() + 1).log() / width).floor()
        index = nw.when(t < 0).then(-1 * distance).otherwise(distance)
        for edge in {self.low, *self.edges, self.high}:  # Each term increases with y, so their sum tells bins apart.
            index = index + (y > edge).cast(nw.Int8) + (y >= edge).cast(nw.Int8)
        return index


def binning_of(frame: Any, low: float, high: float, n: int, bins: int) -> Binning:
    """Find the edges that `bin_edges` would give to `bins` bins of the rows, who are `n` people."""
    if low == high:
        return Binning(low, high, values=1)
    frame = frame.select("y", mass=nw.col("w") * nw.col("f"))
    table = _histogram(frame, ((nw.col("y") - low) / (high - low) * _HISTOGRAM).floor())
    if len(table) <= MAX_LEVELS:
        is_pure = (table["low"] == table["high"]).all()
        values = len(table if is_pure else collect(frame.select("y").unique().head(MAX_LEVELS + 1)))
        if values <= MAX_LEVELS:
            return Binning(low, high, centre=low, scale=high - low, values=values)
    ranks = (n - 1) * np.arange(1, bins) // bins
    found = _quantiles(frame, table, np.append([0.125, 0.5, 0.875], (ranks + 1e-6) / n), len(ranks))
    (lower, median, upper), edges = found[:3].tolist(), np.unique(found[3:]).tolist()
    return Binning(low, high, tuple(edges), median, (upper - lower) / 2 or _spread(table, median))


def _spread(table: pd.DataFrame, median: float) -> float:
    """Return a typical distance from a median that most rows share, among those that do not."""
    distances = np.maximum(table["high"] - median, median - table["low"])
    return float(np.median(distances[distances > 0]))


def _histogram(frame: Any, index: Any) -> pd.DataFrame:
    y, mass = nw.col("y"), nw.col("mass")
    groups = frame.with_columns(bin=index).group_by("bin").agg(mass.sum(), low=y.min(), high=y.max(), rows=nw.len())
    return collect(groups).drop(columns="bin").astype(float).sort_values("low", ignore_index=True)


def _quantiles(frame: Any, table: pd.DataFrame, shares: Array, exact: int) -> Array:
    """Split the bins of a histogram that hold some quantiles, until each of the last `exact` is a single value."""
    y = nw.col("y")
    for _ in range(_MAX_PASSES):
        below = table["mass"].cumsum().to_numpy()
        holding = table.iloc[np.searchsorted(below, shares * below[-1], "right").clip(max=len(table) - 1)]
        is_rough = np.arange(len(shares)) < len(shares) - exact
        is_settled = (holding["low"] == holding["high"]) | (is_rough & (holding["mass"] < below[-1] / 100))
        wide = holding[~is_settled.to_numpy()].drop_duplicates()
        if wide.empty:
            return holding["low"].to_numpy()
        inside = [y.is_between(low, high) for low, high in zip(wide["low"], wide["high"], strict=True)]
        index = y
        if wide["rows"].sum() > 8 * _HISTOGRAM:  # Too many to fetch one by one.
            parts = zip(inside, wide["low"], wide["high"], strict=True)
            index = nw.sum_horizontal(
                nw.when(test).then(((y - low) / (high - low) * _HISTOGRAM).floor() + 2 * k * _HISTOGRAM).otherwise(0.0)
                for k, (test, low, high) in enumerate(parts)
            )
        finer = _histogram(frame.filter(nw.any_horizontal(*inside, ignore_nulls=False)), index)
        table = pd.concat([table.drop(wide.index), finer]).sort_values("low", ignore_index=True)
    raise Irreducible("the outcome spans too many orders of magnitude")
