"""Minimise over a program that is linear once a few scalars are fixed, by branch and bound.

The scalars are searched outside and LPs are solved inside. A relaxation over a box gives a valid
outer value, and fixing the scalars gives an attained one. Boxes are split until the two meet.
"""

import heapq
import time
from itertools import count

import numpy as np

from identkit.bounds.linear import Optimum
from identkit.bounds.program import Program
from identkit.bounds.relaxation import Relaxation
from identkit.core.arrays import Array

_FEASIBLE = 3e-9
_ROUNDS = 12  # Of tightening, for as long as each shrinks the box by a quarter.


class Search:
    """One minimisation, to within `tolerance`."""

    def __init__(self, program: Program, cost: Array, tolerance: float) -> None:
        self.program, self.tolerance = program, tolerance
        self.relaxation = Relaxation(program, cost)
        self.scalars = np.unique(program.scalars)
        rates = [column for column in program.parameters.values() if np.isfinite(program.upper[column])]
        self.rates = np.intersect1d(self.scalars, rates)
        self.unit = max(1.0, float(np.abs(program.equal.data).max()))
        self.value = np.inf
        self.point: Array | None = None

    def run(self, seconds: float) -> Optimum | None:
        """Return the best point and a valid outer value; None if the program is infeasible."""
        deadline, order = time.monotonic() + seconds, count()
        queue = [(-np.inf, next(order), self.relaxation.box)]
        while queue and queue[0][0] < self.value - self.tolerance and time.monotonic() < deadline:
            inherited, _, box = heapq.heappop(queue)
            bound, box, point = self._bound(box)
            if (bound := max(bound, inherited)) >= self.value - self.tolerance:
                continue
            if point is not None:
                self._dive(box, point)
            column, middle = self._split(box, point)
            for side in (0, 1):
                part = box.copy()
                part[side, column] = middle
                heapq.heappush(queue, (bound, next(order), part))
        if self.point is None and not queue:
            return None
        # Boxes were dropped once they could not beat the best point by the tolerance.
        return Optimum(self.value, min([self.value - self.tolerance, *(item[0] for item in queue)]), self.point)

    def _bound(self, box: Array) -> tuple[float, Array, Array | None]:
        """Tighten a box, and return its relaxed minimum, the box, and the point of the minimum."""
        relaxation, shrinking = self.relaxation, True
        for _ in range(_ROUNDS):
            relaxation.load(box, self.value - self.tolerance)
            bound, point = relaxation.minimize(relaxation.cost)
            if point is not None and self._offer(point):
                return np.inf, box, None
            if bound == np.inf or not shrinking:
                break
            if (tighter := relaxation.tighten(box)) is None:
                return np.inf, box, None
            before, after = (np.minimum(np.ptp(b[:, relaxation.tightened], axis=0), 1e6) for b in (box, tighter))
            box, shrinking = tighter, bool((after < 0.75 * before - 1e-9).any())
        return bound, box, point

    def _offer(self, point: Array) -> bool:
        """Keep a point if it is feasible and the best so far; return whether it is feasible."""
        own = point[: self.relaxation.width]
        if self.program.violation(own) > _FEASIBLE:
            return False
        if (value := float(self.relaxation.cost @ point)) < self.value:
            self.value, self.point = value, own
        return True

    def _dive(self, box: Array, point: Array) -> None:
        """Look for a feasible point with the rates fixed: where the relaxation put them, and mid-box."""
        fixed = self.rates if len(self.rates) else self.scalars
        for values in (point[fixed], box[:, fixed].clip(-1e6, 1e6).mean(axis=0)):
            trial, before = box.copy(), self.value
            trial[:, fixed] = values
            _, trial, relaxed = self._bound(trial)
            if relaxed is not None:
                trial[:, self.scalars] = relaxed[self.scalars]
                self._bound(trial)
            if self.value < before:
                return

    def _split(self, box: Array, point: Array | None) -> tuple[int, float]:
        """Choose the widest scalar of those whose products are wrong, and where to cut it.

        An unbounded scalar is cut at 0. Narrowing the others then usually bounds it, so it waits for them.
        """
        relaxation = self.relaxation
        lows, highs = box[:, self.scalars]
        widths = (highs - lows) / np.ptp(relaxation.box[:, self.scalars], axis=0).clip(1e-9, 4 * self.unit)
        widths = np.where(np.isinf(widths) & ((lows >= 0) | (highs <= 0)), 1e-3, widths)
        if point is not None:
            errors = np.abs(point[relaxation.products] - point[relaxation.scalars] * point[relaxation.factors])
            widths = np.where(np.isin(self.scalars, relaxation.scalars[errors >= errors.max() / 100]), widths, -1)
        chosen = np.argmax(widths)
        low, high = lows[chosen], highs[chosen]
        if np.isfinite(high - low):
            return int(self.scalars[chosen]), (low + high) / 2
        return int(self.scalars[chosen]), 0.0 if low < 0 < high else 4 * low + 1 if low >= 0 else 4 * high - 1
