"""The means behind `Moments.summary_with_forecast`."""

from typing import Any

import numpy as np
from scipy import sparse

from identkit.core.arrays import Array

_STEP = 1e-30


def tossed(means: Array) -> tuple[Array, Any]:
    """Return means by cell, report, coin and power, and their Jacobian.

    They are made from means by cell and report of 1, the outcome, its control, and the report's control.
    """
    cells = means.reshape(-1, 1, 8)
    # A complex step in each of a cell's eight means gives the derivatives exactly.
    moved = _toss((cells + 1j * _STEP * np.eye(8)).reshape(-1, 8, 2, 4)).reshape(-1, 8, 8)
    return moved[:, 0].real.ravel(), sparse.block_diag(list(moved.imag.transpose(0, 2, 1) / _STEP), format="csr")


def _toss(means: Array) -> Array:
    mass, outcome = means[..., 0], means[..., 1]
    whole = mass.sum(axis=-1, keepdims=True)
    share = mass / np.where(whole.real > 0, whole, 1)
    own, report = (means[..., k] - share * means[..., k].sum(axis=-1, keepdims=True) for k in (2, 3))
    sides = [np.stack([mass / 2 + sign * report, (outcome - own) / 2], axis=-1) for sign in (-1, 1)]
    return np.stack(sides, axis=-2)
