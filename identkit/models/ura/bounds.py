"""Ura's closed forms: fast paths for the program that `identkit.bounds` compiles from the declaration."""

import math

import numpy as np

from identkit.core.arrays import Array
from identkit.numeric.linear import ZERO


def total_variation(counts: Array) -> float:
    """Return the distance between two distributions, given as counts along a first axis of length 2."""
    first, second = (part / part.sum() for part in counts)
    return float(np.abs(second - first).sum() / 2)


def late_bounds(itt: float, distance: float) -> tuple[float, float]:
    """Theorem 4: the LATE is the ITT over a share of compliers between the distance and 1."""
    if distance < ZERO and itt == 0:
        return -math.inf, math.inf
    far = itt / distance if distance >= ZERO else math.copysign(math.inf, itt)
    return min(itt, far), max(itt, far)
