"""Rows that a sample may lack by chance: any in a nearly empty cell, or those with a rare outcome in a larger one.

A sample that lacks them also lacks their variance, so a test takes their absence for strong evidence. A cell with few
rows of a kind gets the variance of up to two more, as in Agresti and Coull's (1998) interval. No mean changes.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from identkit.core.arrays import Array
from identkit.data.columns import Coded
from identkit.moments.summary import Summary

ADDED, ENOUGH = 2, 6
"""The most rows added of one kind, and the number that they make up to."""
_FEW = 5


def off_heap(outcome: Array, counts: Array | None) -> Array | None:
    """Mark the second kind of row, if half the people have the same outcome: its least, its greatest, or zero."""
    for value in (outcome.min(), outcome.max(), 0):
        is_off = outcome != value
        if 0 < (np.count_nonzero(is_off) / len(is_off) if counts is None else counts @ is_off / counts.sum()) <= 0.5:
            return is_off
    return None


def rarity_warnings(rows: Array, instrument: Coded) -> list[str]:
    """Warn of a value of the instrument with almost no rare outcomes. The `rows` are by value and kind."""
    if rows.shape[1] < 2 or (fewest := rows[:, 1].min()) >= _FEW:
        return []
    return [
        f"Warning: with {instrument.describe(int(rows[:, 1].argmin()))}, the outcome differs from its usual value in "
        f"{fewest:.0f} rows. Standard errors and sets that compare the instrument's values can be far too narrow."
    ]


@dataclass(frozen=True)
class Unseen:
    """The rows that count only in variances."""

    squares: Array
    """The sum of their squared masses, by cell and then by kind."""
    moments: Array
    """The means of the standardized outcome's powers, by kind."""

    def padded(self, summary: Summary) -> Summary:
        """Return a summary of the same cells with their variance."""
        powers = np.arange(summary.order + 1)
        blocks = (self.squares.reshape(-1, len(self.moments)) @ self.moments)[:, powers[:, None] + powers]
        return replace(summary, cov=summary.covariance(np.eye(summary.mean.size)) + block_diag(*blocks) / summary.n**2)

    def at(self, value: int) -> list[tuple[int, float, float]]:
        """Return rows with their mean and variance, at a value of the first of two variables.

        Each is a value of the second variable, an outcome, and a squared mass.
        """
        squares, means = self.squares[value], self.moments[:, 1]
        spreads = np.sqrt((self.moments[:, 2] - means**2).clip(0))
        return [
            (t, means[j] + side * spreads[j], squares[t, j] / 2) for t, j in np.argwhere(squares) for side in (-1, 1)
        ]
