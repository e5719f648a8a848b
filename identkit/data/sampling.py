"""How the rows were sampled: their weights, their frequencies and their clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from identkit.core.arrays import Array
from identkit.core.errors import DataError
from identkit.data.columns import as_numbers

FEW_CLUSTERS = 40


@dataclass(frozen=True)
class Sampling:
    """A design for `rows` rows. With nothing given they are independent and equally likely."""

    rows: int
    weights: Array | None = None
    """Sampling weights."""
    counts: Array | None = None
    """How many identical rows each one stands for."""
    clusters: Array | None = None

    @property
    def is_simple(self) -> bool:
        """Whether the rows, once expanded by their counts, are a simple random sample."""
        return self.weights is None and self.clusters is None

    @cached_property
    def n(self) -> int:
        return self.rows if self.counts is None else round(float(self.counts.sum()))

    @cached_property
    def units(self) -> int:
        """The number of independent draws."""
        return self.n if self.clusters is None else len(np.unique(self.clusters))

    @cached_property
    def mass(self) -> Array | None:
        """Each row's weight times its count, scaled to sum to `n`; None if all are 1."""
        if self.weights is None:
            return self.counts
        product = self.weights if self.counts is None else self.weights * self.counts
        return product * (self.n / product.sum())

    @cached_property
    def shares(self) -> Array:
        """Each row's share of the total."""
        return np.full(self.rows, 1 / self.rows) if self.mass is None else self.mass / self.mass.sum()

    @property
    def warnings(self) -> list[str]:
        """What makes large-sample approximations doubtful under this design."""
        if self.clusters is None:
            return []
        effective = 1 / (np.bincount(self.clusters, self.shares) ** 2).sum()
        if effective >= FEW_CLUSTERS:
            return []
        uneven = f" (as informative as {effective:.0f} of equal size)" if effective < 0.8 * self.units else ""
        return [f"Warning: with {self.units} clusters{uneven}, standard errors and confidence sets are too narrow."]

    def subset(self, keep: Array) -> "Sampling":
        """Return the design of the rows marked."""
        parts = (None if part is None else part[keep] for part in (self.weights, self.counts, self.clusters))
        return Sampling(int(np.count_nonzero(keep)), *parts)

    def scores(self, influence: Array) -> Array:
        """Return independent rows whose cross-product is the covariance of the weighted mean of `influence`."""
        weighted = influence * self.shares[:, None]
        if self.clusters is not None:
            return sparse.csr_array((np.ones(self.rows), (self.clusters, np.arange(self.rows)))) @ weighted
        return weighted if self.counts is None else weighted / np.sqrt(self.counts)[:, None]

    def covariance(self, influence: Array) -> Array:
        """Return the covariance of estimates, from each row's influence on them."""
        scores = self.scores(influence)
        return scores.T @ scores

    def folds(self, keys: list[Array], count: int, seed: int) -> Array:
        """Deal clusters, or else people, into folds at random. Return the part of each row that is in each fold.

        People with the same `keys` are dealt as a group of counts, so neither the rows' order nor their
        frequencies matter. They must not go to one fold together, which would tie the folds to the data.
        """
        rng = np.random.default_rng(seed)
        if self.clusters is not None:
            return np.eye(count)[(rng.permutation(self.clusters.max() + 1) % count)[self.clusters]]
        columns = np.column_stack([*keys, *([] if self.weights is None else [self.weights])])
        groups = np.unique(columns, axis=0, return_inverse=True)[1]
        sizes = np.round(np.bincount(groups, self.counts)).astype(int).clip(1)
        return (rng.multinomial(sizes, np.full(count, 1 / count)) / sizes[:, None])[groups]


def weight_column(column: pd.Series, role: str, whole: bool) -> Array:
    """Return a column of weights as floats, none negative; with `whole`, each a whole number."""
    values = as_numbers(column, role)
    bad = ~np.isfinite(values) | (values < 0)
    if bad.any():
        raise DataError(
            f"The {role} {column.name!r} is negative or infinite in {bad.sum():,} rows, such as "
            f"{column.to_numpy()[bad][0]}. Correct or drop those rows."
        )
    if whole and (values % 1).any():
        raise DataError(f"The {role} {column.name!r} has fractions, so it cannot count rows. Pass it as `weights`.")
    return values


def chance_column(column: pd.Series) -> Array:
    """Return a column of probabilities, each strictly between 0 and 1."""
    values = as_numbers(column, "propensity")
    if (bad := ~((values > 0) & (values < 1))).any():
        raise DataError(
            f"The propensity {column.name!r} is not between 0 and 1 in {bad.sum():,} rows. Correct or drop them."
        )
    return values


def cluster_column(column: pd.Series) -> Array:
    """Number the clusters, in an order that does not depend on the rows'."""
    codes, names = pd.factorize(column)
    if len(names) < 2:
        raise DataError(
            f"The cluster {column.name!r} has one value, so nothing shows the sampling error. Choose another."
        )
    return np.argsort(np.argsort(np.array([str(name) for name in names]), kind="stable"))[codes]
