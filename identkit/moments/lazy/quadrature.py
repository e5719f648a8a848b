"""Stand two weighted values in for each group of rows, by Gauss quadrature.

They have the group's total weight and its first three moments. Their weights are positive, and they lie within its
range. So a cubic in the outcome has the same sum over them as over the rows, and so nearly does any smooth function.
"""

from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from identkit.core.arrays import Array
from identkit.moments.lazy.binning import Binning
from identkit.moments.lazy.census import Census
from identkit.moments.lazy.engine import collect

_GRAIN = 2.0**-30  # Parts of a person are multiples of this, so that a small group's add up exactly.


@dataclass(frozen=True)
class Nodes:
    """Rows that stand in for others."""

    cell: Array
    """A cell of the census that has each one's keys."""
    outcome: Array
    mass: Array
    people: Array
    own: Array
    """The weight of one of those people."""


def nodes_of(census: Census, keys: list[str], binning: Binning, steps: int, power: int = 1) -> Nodes:
    """Make one pass, grouping by some `keys` and a bin. A person's mass is their weight to a `power`."""
    table = _sums(census.frame, keys, binning, steps, power)
    cell = census.locate(table, keys)
    order = np.lexsort([table["low"].to_numpy(dtype=float), cell])  # Engines return groups in any order.
    sums = {name: table[name].to_numpy(dtype=float)[order] for name in table.columns.difference([*keys, "bin"])}
    ends = np.array([sums["low"], sums["high"]])
    limits = (ends - binning.centre) / binning.scale
    mean, second, third = (sums[f"m{j}"] / sums["m0"] for j in (1, 2, 3))
    values = two_points(mean, second, third, limits)
    parts = _parts(mean, values)
    # Within a group, weights may vary with the outcome. Their sum is shared out so as to keep that.
    weights = _parts(sums["w1"] / np.where(sums["w0"] > 0, sums["w0"], 1), values) * sums["w0"]
    upper = np.round(parts[1] * sums["people"] / _GRAIN) * _GRAIN
    people, mass = np.array([sums["people"] - upper, upper]), parts * sums["m0"]
    outcome = np.where(values == limits, ends, (binning.centre + binning.scale * values).clip(*ends))
    used = (mass > 0) & (people > 0)
    own = np.minimum(weights / np.where(used, mass, 1), sums["heaviest"])
    return Nodes(np.array([cell[order]] * 2)[used], outcome[used], mass[used], people[used], own[used])


def _sums(frame: Any, keys: list[str], binning: Binning, steps: int, power: int) -> pd.DataFrame:
    y, w, t = nw.col("y"), nw.col("w"), nw.col("t")
    mass = nw.col("f") * (w if power == 1 else w * w)
    terms = {"m0": mass, "m1": mass * t, "m2": mass * t * t, "m3": mass * t * t * t, "w0": mass * w, "w1": mass * w * t}
    frame = frame.with_columns(t=binning.standardized, bin=binning.index(steps)).with_columns(**terms)
    totals = {"low": y.min(), "high": y.max(), "heaviest": w.max(), "people": nw.col("f").sum()}
    table = collect(frame.group_by(*keys, "bin").agg(*(nw.col(name).sum() for name in terms), **totals))
    return table if (table["m0"] > 0).all() else table[table["m0"] > 0]  # The square of a tiny weight may be 0.


def two_points(mean: Array, second: Array, third: Array, limits: Array) -> Array:
    """Return the two values of the distribution that has these raw moments, in spite of their rounding errors."""
    mean = mean.clip(*limits)
    down, up = mean - limits[0], limits[1] - mean
    variance = (second - mean**2).clip(0, down * up)
    has_spread = variance > 0
    with np.errstate(all="ignore"):
        # The values are mean − a and mean + b, where ab is the variance and b − a the third central moment over it.
        gap = (third - 3 * mean * second + 2 * mean**3) / variance
        root = np.sqrt(gap**2 + 4 * variance)
        above = np.where(gap > 0, (root + gap) / 2, 2 * variance / (root - gap)).clip(variance / down, up)
        values = np.where(has_spread, [mean - variance / above, mean + above], mean)
    return np.where(np.abs(values - limits) <= 1e-6 * (down + up), limits, values)


def _parts(mean: Array, values: Array) -> Array:
    """Return the shares of two values that give a mean."""
    gap = values[1] - values[0]
    upper = np.divide(mean - values[0], gap, out=np.zeros_like(gap), where=gap > 0).clip(0, 1)
    return np.array([1 - upper, upper])
