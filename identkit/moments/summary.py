"""Reduce rows to cell summaries, once.

Within a cell of the discrete variables, every moment is a polynomial in the outcome. So counts
and sums of powers by cell give every moment and its covariance, and nothing after this step
depends on the number of rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identkit.core.arrays import Array
from identkit.core.errors import DataError
from identkit.data.columns import Coded
from identkit.data.sampling import Sampling

CHUNK = 1 << 15  # Rows at a time: their powers stay in the processor's cache.
MAX_SCORES = 60_000_000


@dataclass(frozen=True)
class Summary:
    """Sums of powers of ``(y − centre) / scale`` in each cell.

    The *features* are ``1(cell) * y**j`` for j up to `order`. In a simple random sample their
    covariance follows from the sums up to twice that. Otherwise it is given by `scores`.
    """

    sums: Array
    """One axis for each discrete variable, then one for the power."""
    centre: float = 0.0
    scale: float = 1.0
    scores: Array | None = None
    """By cell, power and a last axis, over which their products sum to the covariance of the features' means."""
    sizes: Array | None = None
    """The rows in each cell, where weights make that differ from its mass."""
    clusters: int | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sums.shape[:-1]

    @property
    def order(self) -> int:
        return (self.sums.shape[-1] - 1) // 2

    @property
    def counts(self) -> Array:
        return self.sums[..., 0]

    @property
    def rows(self) -> Array:
        return self.counts if self.sizes is None else self.sizes

    @property
    def n(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def mean(self) -> Array:
        """The mean of each feature, by cell and power."""
        return self.sums[..., : self.order + 1] / self.n

    def covariance(self, loadings: Array) -> Array:
        """Return the sampling covariance of linear combinations of `mean`, one for each first index."""
        flat = loadings.reshape(len(loadings), self.mean.size)
        if self.scores is not None:
            combined = flat @ self.scores.reshape(self.mean.size, -1)
            return combined @ combined.T
        powers = np.arange(self.order + 1)
        second = self.sums.reshape(-1, self.sums.shape[-1])[:, powers[:, None] + powers] / self.n
        by_cell, centre = loadings.reshape(len(loadings), len(second), len(powers)), flat @ self.mean.ravel()
        raw = np.einsum("acj,cjk->ack", by_cell, second).reshape(flat.shape) @ flat.T
        return (raw - np.outer(centre, centre)) / self.n

    def regroup(self, groups: Array, shape: tuple[int, ...], order: int | None = None) -> "Summary":
        """Merge or reorder cells: `groups` gives each cell's flat position in the new `shape`."""
        order = self.order if order is None else order

        def moved(values: Array) -> Array:
            rest = values.shape[len(self.shape) :]
            total = np.zeros((math.prod(shape), *rest))
            np.add.at(total, groups.ravel(), values.reshape(-1, *rest))
            return total.reshape(*shape, *rest)

        scores = None if self.scores is None else moved(self.scores[..., : order + 1, :])
        sizes = None if self.sizes is None else moved(self.sizes)
        return replace(self, sums=moved(self.sums[..., : 2 * order + 1]), scores=scores, sizes=sizes)

    def keep(self, axes: Sequence[int], order: int | None = None) -> "Summary":
        """Keep some variables, in the order given, and sum over the others."""
        shape = tuple(self.shape[axis] for axis in axes)
        return self.regroup(np.ravel_multi_index(tuple(np.indices(self.shape)[list(axes)]), shape), shape, order)

    def recode(self, axis: int, codes: Sequence[int] | Array) -> "Summary":
        """Give each value of one variable a new code, merging those that get the same."""
        index = np.indices(self.shape)
        index[axis] = np.asarray(codes)[index[axis]]
        shape = (*self.shape[:axis], int(np.max(codes)) + 1, *self.shape[axis + 1 :])
        return self.regroup(np.ravel_multi_index(tuple(index), shape), shape)

    def raw(self) -> "Summary":
        """Return the summary of the outcome in its own units."""
        new, old = np.ogrid[: self.sums.shape[-1], : self.sums.shape[-1]]
        change = np.vectorize(math.comb)(new, old) * self.scale**old * self.centre ** np.maximum(new - old, 0)
        scores = None if self.scores is None else change[: self.order + 1, : self.order + 1] @ self.scores
        return replace(self, sums=self.sums @ change.T, centre=0.0, scale=1.0, scores=scores)


@dataclass(frozen=True)
class RowSums:
    """Sums of powers that an engine has already taken, a row for each row of a sample."""

    sums: Array
    centre: float
    scale: float

    def summarize(self, columns: Sequence[Coded], order: int) -> Summary:
        """Add them up by cell."""
        shape = tuple(column.levels for column in columns)
        return Summary(self.sums, self.centre, self.scale).regroup(cell_of(columns), shape, order)


def cell_of(columns: Sequence[Coded], rows: slice = slice(None)) -> Array:
    """Return the flat position of each row's cell."""
    cell = columns[0].codes[rows].astype(np.intp)
    for column in columns[1:]:
        cell *= column.levels
        cell += column.codes[rows]
    return cell


def summarize(
    outcome: Array | None,
    columns: Sequence[Coded],
    order: int,
    sampling: Sampling | None = None,
    units: tuple[float, float] | None = None,
) -> Summary:
    """Reduce rows to the sums that moments up to `order` need. `units` fixes the centre and the scale."""
    shape = tuple(column.levels for column in columns)
    n, mass = len(outcome if outcome is not None else columns[0].codes), sampling.mass if sampling else None
    centre, scale = units or (origin_and_unit(outcome, mass) if outcome is not None and order else (0.0, 1.0))
    sums = np.zeros((2 * order + 1, math.prod(shape)))
    for start in range(0, n, CHUNK):
        rows = slice(start, start + CHUNK)
        cell = cell_of(columns, rows) if columns else np.zeros(min(CHUNK, n - start), dtype=np.intp)
        sums[0] += np.bincount(cell, None if mass is None else mass[rows], len(sums[0]))
        if outcome is not None and order:
            y = (outcome[rows] - centre) / scale
            power = np.ones_like(y) if mass is None else mass[rows].copy()
            for row in sums[1:]:
                power *= y
                row += np.bincount(cell, power, len(row))
    summary = Summary(sums.T.reshape(*shape, -1), centre, scale)
    if sampling is None or sampling.is_simple:
        return summary
    cell = cell_of(columns) if columns else np.zeros(n, dtype=np.intp)
    return _with_scores(summary, np.zeros(n) if outcome is None else (outcome - centre) / scale, cell, sampling)


def origin_and_unit(outcome: Array, mass: Array | None) -> tuple[float, float]:
    """Return the centre and the scale that standardize an outcome."""
    centre = float(np.average(outcome, weights=mass))
    if mass is not None:
        return centre, math.sqrt(np.average((outcome - centre) ** 2, weights=mass)) or 1.0
    chunks = (outcome[start : start + CHUNK] - centre for start in range(0, len(outcome), CHUNK))
    return centre, math.sqrt(sum(float(np.einsum("i,i", chunk, chunk)) for chunk in chunks) / len(outcome)) or 1.0


def _with_scores(summary: Summary, y: Array, cell: Array, sampling: Sampling) -> Summary:
    """Add the covariance under weights or clusters, from sums by cluster or from sums under squared weights."""
    cells, terms, shares = summary.counts.size, summary.order + 1, sampling.shares
    groups = terms * cells if sampling.clusters is None else int(sampling.clusters.max()) + 1
    if groups * cells * terms > MAX_SCORES:
        raise DataError(f"{cells:,} cells are too many for these weights or clusters. Use fewer values or bins.")
    if sampling.clusters is not None:
        joint = cell * groups + sampling.clusters
        scores = np.stack(
            [np.bincount(joint, shares * y**j, cells * groups).reshape(cells, -1) for j in range(terms)], 1
        )
    else:
        squared = shares**2 if sampling.counts is None else shares**2 / sampling.counts
        sums = np.column_stack([np.bincount(cell, squared * y**j, cells) for j in range(2 * terms - 1)])
        values, vectors = np.linalg.eigh(sums[:, np.add.outer(range(terms), range(terms))])
        scores = np.einsum("cjk,cd->cjdk", vectors * np.sqrt(values.clip(0))[:, None], np.eye(cells)).reshape(
            cells, terms, -1
        )
    # The features of power 0 add up to the constant, whose score centres the others.
    scores = scores - summary.mean.reshape(cells, terms, 1) * scores[:, 0].sum(axis=0)
    sizes = np.bincount(cell, sampling.counts, cells).reshape(summary.shape).astype(float)
    return with_scores(replace(summary, sizes=sizes), scores.reshape(cells * terms, -1).T, sampling)


def with_scores(summary: Summary, scores: Array, sampling: Sampling) -> Summary:
    """Give a summary the covariance that independent rows of `scores` imply, in no more rows than it needs."""
    scores = np.asarray(np.linalg.qr(scores, mode="r")) if len(scores) > scores.shape[1] else scores
    clusters = None if sampling.clusters is None else sampling.units
    return replace(summary, scores=scores.T.reshape(*summary.mean.shape, -1), clusters=clusters)
