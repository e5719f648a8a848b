"""The outcome's distribution in each cell, sorted once, for methods that need quantiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from identkit.core.arrays import Array
from identkit.data.columns import Coded


@dataclass(frozen=True)
class SortedCell:
    """Outcome values in increasing order."""

    values: Array
    weights: Array | None = None
    """The mass of each value; by default, 1."""

    @cached_property
    def masses(self) -> Array:
        """The mass of the first 0, 1, 2, ... values."""
        return np.arange(len(self.values) + 1.0) if self.weights is None else np.append(0, np.cumsum(self.weights))

    @cached_property
    def sums(self) -> Array:
        """The sum of the first 0, 1, 2, ... values."""
        sums = np.zeros(len(self.values) + 1)
        np.cumsum(self.values if self.weights is None else self.values * self.weights, out=sums[1:])
        return sums

    @cached_property
    def mass(self) -> float:
        return float(self.masses[-1])

    @property
    def total(self) -> float:
        return float(self.sums[-1])

    @cached_property
    def _powers(self) -> list[Array]:
        """One table, of the highest degree asked for so far."""
        return [self.masses[None]]

    def powers(self, degree: int) -> Array:
        """Return the sums of the first 0, 1, 2, ... values' powers: a row for each power up to `degree`."""
        if degree >= len(self._powers[0]):
            terms = np.zeros((degree + 1, len(self.masses)))
            terms[0, 1:] = 1 if self.weights is None else self.weights
            for lower, higher in pairwise(terms[:, 1:]):
                np.multiply(lower, self.values, out=higher)
            self._powers[0] = terms.cumsum(axis=1, out=terms)
        return self._powers[0][: degree + 1]

    def quantiles(self, shares: Array) -> tuple[Array, Array]:
        """Return the least values with these shares at or below them, and how many rows that is."""
        if not len(self.values):
            return np.zeros_like(shares), np.zeros(shares.shape, dtype=int)
        wanted = shares * self.mass - 1e-9
        index = np.ceil(wanted).astype(int) if self.weights is None else np.searchsorted(self.masses, wanted)
        index -= 1
        return self.values.take(index, mode="clip"), self._last_of_ties.take(index, mode="clip")

    @cached_property
    def _last_of_ties(self) -> Array:
        ends = np.flatnonzero(np.append(self.values[1:] != self.values[:-1], True)) + 1
        return np.repeat(ends, np.diff(ends, prepend=0))

    @cached_property
    def _tail_means(self) -> tuple[Array, Array]:
        """The means of the first 1, 2, ... values, and of all but the first 0, 1, ... values. Both increase."""
        return self.sums[1:] / self.masses[1:], (self.total - self.sums[:-1]) / (self.mass - self.masses[:-1])

    def largest_group(self, mean: Array) -> Array:
        """Return the greatest mass that a group with a given mean can have, taking fractions of rows.

        Such a group is a tail of the distribution, so this is exact for ties and discrete outcomes.
        """
        if not len(self.values):
            return np.zeros_like(mean)
        centre, (lower, upper) = self.total / self.mass, self._tail_means
        mean = mean - np.clip(mean - centre, -1e-11, 1e-11)  # Rounding must not push it past the last value.
        is_low = mean < centre
        edge = np.where(is_low, np.searchsorted(lower, mean, "right"), np.searchsorted(upper, mean) - 1)
        edge = edge.clip(0, len(self.values) - 1)  # The row that the tail takes only in part.
        mass = np.where(is_low, self.masses[edge], self.mass - self.masses[edge + 1])
        total = np.where(is_low, self.sums[edge], self.total - self.sums[edge + 1])
        with np.errstate(all="ignore"):
            part = np.nan_to_num((mean * mass - total) / (self.values[edge] - mean))
        found = mass + part.clip(0, self.masses[edge + 1] - self.masses[edge])
        return np.where(np.abs(mean - centre) < 1e-13, self.mass, found)


def sort_cells(
    outcome: Array, columns: Sequence[Coded], centre: float, scale: float, mass: Array | None = None
) -> list[SortedCell]:
    """Split the standardized outcome by cell, the last column varying fastest, and sort each part."""
    cell, count = np.zeros(len(outcome), dtype=np.uint8), 1
    for column in columns:
        count *= column.levels
        cell = cell.astype(np.min_scalar_type(count), copy=False) * column.levels + column.codes
    if mass is not None:
        groups = (np.flatnonzero((cell == code) & (mass != 0)) for code in range(count))
        ordered = (rows[np.argsort(outcome[rows])] for rows in groups)
        return [_distribution((outcome[rows] - centre) / scale, mass[rows]) for rows in ordered]
    if count <= 8:
        parts = [outcome.take(np.flatnonzero(cell == code)) for code in range(count)]
    else:
        parts = np.split(outcome[np.argsort(cell, kind="stable")], np.cumsum(np.bincount(cell, minlength=count))[:-1])
    for part in parts:
        part.sort()
        part -= centre
        part /= scale
    return list(map(SortedCell, parts))


def _distribution(values: Array, masses: Array) -> SortedCell:
    """Return the nearest distribution to sorted values with signed masses: it cancels each negative one locally."""
    if (masses >= 0).all():
        return SortedCell(values, masses)
    from scipy.optimize import isotonic_regression

    ends = np.flatnonzero(np.append(np.diff(values) > 0, True))
    values, below = values[ends], np.cumsum(masses)[ends]
    if len(values) > 1:  # Weighting by the gaps keeps the mean.
        below[:-1] = isotonic_regression(below[:-1], weights=np.diff(values)).x
    masses = np.diff(below.clip(0, max(below[-1], 0)), prepend=0)
    return SortedCell(values[masses > 1e-9], masses[masses > 1e-9])
