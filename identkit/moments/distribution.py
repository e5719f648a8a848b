"""The joint distribution of discrete columns and an outcome on a finite support."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from identkit.core.arrays import Array
from identkit.data.columns import Coded
from identkit.moments.bins import bin_edges, tabulate


@dataclass(frozen=True)
class Distribution:
    """Cell shares: one axis for each discrete column, and a last one for the outcome's values."""

    shares: Array
    support: Array
    is_rounded: bool = False
    """Whether the outcome was moved to the ends of its bins."""


def distribution(
    outcome: Array | None, columns: Sequence[Coded], bins: int | None, mass: Array | None, sampled: Array | None
) -> Distribution:
    """Tabulate a sample. With `bins`, each row is split between the two ends of its outcome bin.

    The split keeps the row's mean. It therefore keeps every conditional mean and every
    independence, so a model of first moments that holds for the data holds for the table too.
    The bins are quantiles under the masses as `sampled`. A cell whose adjusted `mass` is negative gets none.
    """
    if outcome is None:
        counts = tabulate(columns, mass)[..., None].clip(0)
        return Distribution(counts / counts.sum(), np.zeros(1))
    support = values = np.unique(outcome)
    if bins is not None:
        last = np.searchsorted(values, bin_edges(outcome, bins, sampled))
        support = np.unique(values[[0, *last, *(last + 1), -1]])
    below = np.minimum(np.searchsorted(support, outcome, side="right") - 1, len(support) - 2)
    upper = (outcome - support[below]) / np.diff(support)[below]
    weights = 1 if mass is None else mass
    labels = tuple(map(str, support))
    counts = tabulate([*columns, Coded("", below, labels)], weights * (1 - upper))
    counts += tabulate([*columns, Coded("", below + 1, labels)], weights * upper)
    counts = counts.clip(0)
    return Distribution(counts / counts.sum(), support, len(support) < len(values))
