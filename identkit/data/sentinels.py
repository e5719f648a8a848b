"""Find the numbers that a survey may have used for the lack of an answer: usual codes, apart from the other values.

Only which values occur matters, and only those near the ends, so a lazy engine can fetch all that is needed.
"""

import numpy as np

from identkit.core.arrays import Array

ENDS = 30
"""How many of the least distinct values are looked at, and how many of the greatest."""
_PROBE = 10_000
_NINES = [10.0**digits - less for digits in range(2, 13) for less in (1, 2, 3)]
_REPEATS = [float(digit * count) for digit in "78" for count in range(3, 10)]
_LARGE = [*_NINES, *_REPEATS, 99.9, 999.9, 9999.9, 99.99, 999.99, 9999.99]
_USUAL = [*_LARGE, *(-code for code in _LARGE), 9, -7, -8, -9, -77, -88]
_DIGITS, _PAIRS, _NEGATIVES = [7, 8], [77, 88], [-1, -2, -3, -4, -5, -6]
_DOUBTFUL = [*_DIGITS, *_PAIRS, *_NEGATIVES]
"""These are as often real values, so they need more evidence."""


def is_sentinel(values: Array) -> Array:
    """Mark the numbers that surveys use as codes. A column has none to report unless one of its two ends is marked."""
    return _among(values, [*_USUAL, *_DOUBTFUL])


def sentinels(values: Array) -> list[float]:
    """Return the codes such as 9999 or -99 that lie well outside the other values."""
    if not len(values):
        return []
    extremes = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    if not is_sentinel(extremes).any():
        return []
    # Many a real column ends at -1 or 7. A few rows show that, and spare sorting them all.
    is_doubtful = len(values) > 2 * _PROBE and not _among(extremes, _USUAL).any()
    if is_doubtful and not _apart(np.concatenate([values[:_PROBE], values[:: len(values) // _PROBE], extremes])):
        return []
    return _apart(values)


def _among(values: Array, codes: list[float] | list[int]) -> Array:
    """Mark some codes, whatever the float that held them."""
    return np.asarray((np.abs(values[:, None] / np.array(codes) - 1) <= 1e-7).any(axis=1))


def _apart(values: Array) -> list[float]:
    values = np.unique(values[~np.isnan(values)])
    ends = np.union1d(values[:ENDS], values[-ENDS:])
    marked = _among(ends, [*_USUAL, *_PAIRS])
    if marked.all():
        return []
    codes, others = np.round(ends[marked], 2).tolist(), ends[~marked]
    small = _digits(others, has_nine=9 in codes) or _negatives(others)
    others = others[~np.isin(others, small)]
    low, high = others[[0, -1]]

    def is_apart(code: float) -> bool:
        if code == 9:
            return low >= 0 and (high in (1, 2) or _is_short_scale(others))
        if code in _PAIRS and max(codes) <= max(_PAIRS):
            return code > 3 * max(high, -low) and not (others % 1).any()
        if code > 0:
            return code > (1 if code > 999_990 else 1.5) * max(high, -low)
        return low >= 0 or code < 3 * min(low, -high / 30)

    return sorted({*small, *filter(is_apart, codes)})


def _is_short_scale(values: Array) -> bool:
    """Whether sorted values are the answers 1, 2, and so on to at most 5."""
    return 2 <= len(values) <= 5 and values.tolist() == list(range(1, len(values) + 1))


def _digits(values: Array, has_nine: bool) -> list[float]:
    """Return 7 and 8 if the other values are two answers; or, beside a 9, a short scale."""
    rest = values[~np.isin(values, _DIGITS)]
    is_coded = rest.tolist() in ([0, 1], [1, 2]) or (has_nine and _is_short_scale(rest))
    return values[len(rest) :].tolist() if is_coded else []


def _negatives(values: Array) -> list[float]:
    """Return -1 to -6 if they are the only negatives, and do not continue a scale or a difference through zero."""
    negative, rest = values[values < 0], values[values >= 0]
    if not len(negative) or not len(rest) or not np.isin(negative, _NEGATIVES).all() or rest[-1] <= -negative[0]:
        return []
    has_gap = rest[0] - negative[-1] > 1.5 * np.diff(rest[:3]).max(initial=1)
    is_amount = rest[-1] >= -30 * negative[0] or np.count_nonzero(rest * 4 % 1) >= 10
    return negative.tolist() if has_gap or is_amount else []
