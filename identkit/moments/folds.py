"""Deal people or clusters into folds, in a way that depends on the data and not on the rows' order or names."""

from collections.abc import Sequence

import numpy as np

from identkit.core.arrays import Array
from identkit.data.sampling import Sampling


class Folds:
    """People with the same `keys` are dealt as a group of counts, so their frequencies do not matter either.

    They must not go to one fold together, which would tie the folds to the data.
    """

    def __init__(self, sampling: Sampling, keys: Sequence[Array]) -> None:
        columns = np.column_stack([*keys, *([] if sampling.weights is None else [sampling.weights])])
        order = np.lexsort(columns.T[::-1])
        self._groups = np.empty(len(order), dtype=np.intp)
        self._groups[order] = np.append(0, np.cumsum((columns[order[1:]] != columns[order[:-1]]).any(axis=1)))
        self._sizes: Array | None = np.round(np.bincount(self._groups, sampling.counts)).astype(int).clip(1)
        if sampling.clusters:
            clusters = np.unique(sampling.clusters[0], return_inverse=True)[1]
            contents = [np.bincount(clusters, sampling.people * (self._groups + 1.0) ** power) for power in (2, 1, 0)]
            self._groups, self._sizes = np.argsort(np.lexsort(contents))[clusters], None

    def deal(self, count: int, rng: np.random.Generator) -> Array:
        """Return the part of each row that is in each fold."""
        if self._sizes is None:
            return np.eye(count)[(rng.permutation(self._groups.max() + 1) % count)[self._groups]]
        return (rng.multinomial(self._sizes, np.full(count, 1 / count)) / self._sizes[:, None])[self._groups]
