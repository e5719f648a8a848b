"""DiTraglia and García-Jimeno's identified sets: fast paths for the compiled program.

Since β = θ1·(1 − α0 − α1), bounding β is bounding the sum of the rates. The identified rates form
a staircase-shaped region: with any pair, it holds all smaller ones. So it is described by the
greatest α1 at each α0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identkit.core.arrays import Array
from identkit.findings.limits import Limits, Range, overlap
from identkit.moments.sorted_cells import SortedCell

_EDGE = 1e-10  # At α0 = p_k nobody is truly treated, and their mean outcome is 0/0.


@dataclass(frozen=True)
class RateRegion:
    """The rates that Theorem 2.1 allows; or, given the sorted cells (T=0, T=1) at each z, Theorem 2.2."""

    take_up: Array
    cells: Sequence[tuple[SortedCell, SortedCell]] = ()

    def highest_alpha1(self, alpha0: Array) -> Array:
        """Return the greatest α1 that goes with each α0; it is negative where none does."""
        least_s = np.where(alpha0 <= self.take_up.min() + 1e-13, self.take_up.max() - alpha0, np.inf)
        for share, (unreported, reported) in zip(self.take_up, self.cells, strict=False):
            if share == 0:
                continue
            # Those with T* = 1 have, times s, this mass and this mean. A part α1 of them must fit in
            # the cell T = 0, and the rest in the cell T = 1.
            rate = np.minimum(alpha0, share * (1 - _EDGE))
            mass = reported.mass - rate * (reported.mass + unreported.mass)
            mean = (reported.total - rate * (reported.total + unreported.total)) / mass
            room0, room1 = (cell.largest_group(mean) / mass for cell in (unreported, reported))
            with np.errstate(divide="ignore", invalid="ignore"):
                from_reported = np.where(rate > 0, rate / np.maximum(room1 - 1, 0), 0)
            least_s = np.maximum.reduce([least_s, (1 - rate) / (1 + room0), from_reported])
        return 1 - alpha0 - least_s

    def last_alpha0(self, start: float, stop: float, floor: float, slope: float = 0.0) -> float | None:
        """Return the greatest α0 in a range at which α1 = floor + slope·α0 is allowed; None if there is none."""
        for round_ in range(7):
            grid = np.linspace(start, stop, 65)
            allowed = self.highest_alpha1(grid) >= floor + slope * grid - 1e-10
            if stop < start or (round_ == 0 and not allowed[0]):
                return None
            if allowed.all():
                return stop
            first = int(np.argmin(allowed))
            start, stop = grid[max(first - 1, 0)], grid[first]
        return float(start)

    def farthest(self, limits: Limits) -> tuple[float, float] | None:
        """Return the rates of greatest sum within the limits on each; None if there are none."""
        (start, stop), (floor, ceiling) = limits.alpha0, limits.alpha1
        last = (
            self.last_alpha0(start, min(stop, float(self.take_up.min())), floor)
            if start <= self.take_up.min()
            else None
        )
        if last is None:
            return None
        # On [a, b] the sum is at most b plus the greatest α1 at a. Keep subdividing where that could be best.
        starts, width, best = np.array([start]), last - start, (start, floor)
        for _ in range(9):
            grid = (starts[:, None] + width * np.linspace(0, 1, 17)).clip(max=last)
            alpha1 = self.highest_alpha1(grid).clip(floor, ceiling)
            top = np.unravel_index(np.argmax(grid + alpha1), grid.shape)
            best = max(best, (float(grid[top]), float(alpha1[top])), key=sum)
            promise = (grid[:, 1:] + alpha1[:, :-1]).ravel()
            kept = np.argsort(-promise)[: min(64, np.count_nonzero(promise >= sum(best) - 1e-15))]
            if not len(kept):
                break
            starts, width = grid[:, :-1].ravel()[kept], width / 16
        return best

    def sums(self, limits: Limits, gap: float | None = None) -> Range | None:
        """Return the range of α0 + α1, with α1 − α0 = `gap` if that is given; None if it is empty."""
        if limits.symmetric and gap is not None and abs(gap) > 1e-9:
            return None
        if limits.symmetric or gap is not None:
            gap = gap or 0.0
            line = overlap(limits.alpha0, (limits.alpha1[0] - gap, limits.alpha1[1] - gap))
            if line is None or (last := self.last_alpha0(*line, floor=gap, slope=1)) is None:
                return None
            return overlap((2 * line[0] + gap, 2 * last + gap), limits.total)
        corner = self.farthest(limits)
        return None if corner is None else overlap((limits.alpha0[0] + limits.alpha1[0], sum(corner)), limits.total)

    @cached_property
    def outline(self) -> tuple[tuple[float, float], ...]:
        """Points along the region's upper edge, from α0 = 0 to its greatest value."""
        grid = np.linspace(0, self.last_alpha0(0, float(self.take_up.min()), 0) or 0, 51)
        return tuple(zip(grid.tolist(), self.highest_alpha1(grid).clip(0).tolist(), strict=True))


def effect_bounds(theta1: float, sums: Range | None) -> Range | None:
    """Turn a range for α0 + α1 into one for β."""
    if sums is None:
        return None
    ends = [theta1 * (1 - total) for total in sums]
    return min(ends), max(ends)
