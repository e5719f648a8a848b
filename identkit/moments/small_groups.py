"""Fixed effects whose groups have few independent draws.

Fitting an effect ties its group's rows together. No common factor undoes that for small groups unless the variances
are equal (Stock and Watson 2008), and summing the group's influence does. So each such group counts as one draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from identkit.core.arrays import Array
from identkit.data.columns import Coded
from identkit.data.sampling import FEW_CLUSTERS, Sampling, Strata

SMALL = 20
"""The draws behind a fitted mean, below which its group is small."""


def is_nested(inner: Array, outer: Array) -> bool:
    """Whether each group of one kind lies in a single group of another."""
    found = np.zeros(int(inner.max()) + 1, dtype=outer.dtype)
    found[inner] = outer
    return bool((found[inner] == outer).all())


@dataclass(frozen=True)
class Joined:
    """The independent draws that are left once an effect's small groups are each taken whole."""

    effect: Coded
    rows: Array
    """Which rows are in small groups."""
    units: Array
    strata: Strata | None


def _draws(groups: Array, count: int, sampling: Sampling, arms: Array | None) -> Array:
    """Count the draws in each group: clusters if the instrument is assigned to whole ones, and otherwise people."""
    if not sampling.clusters or arms is None or not is_nested(sampling.clusters[0], arms):
        return np.bincount(groups, sampling.people, count)
    return np.bincount(pd.unique(sampling.clusters[0] * count + groups) % count, minlength=count)


def _sizes(effect: Coded, sampling: Sampling, arms: Array | None, by_arm: bool) -> Array:
    """Return each group's draws; or, if a mean is fitted in each arm, twice those of its smallest."""
    codes = effect.codes.astype(np.intp)
    if arms is None or not by_arm:
        return _draws(codes, effect.levels, sampling, arms)
    levels = int(arms.max()) + 1
    return 2 * _draws(codes * levels + arms, effect.levels * levels, sampling, arms).reshape(-1, levels).min(axis=1)


def join_small_groups(
    sampling: Sampling, effects: Sequence[Coded], arms: Array | None, by_arm: bool = False, small: int = SMALL
) -> Joined | None:
    """Join the small groups of the effect that has most. None if there are none, or too few draws would be left."""
    loose = [e for e in effects if not any(is_nested(e.codes, clusters) for clusters in sampling.clusters)]
    if not loose or len(sampling.clusters) > 1 or (sampling.reduction is not None and not sampling.clusters):
        return None
    pairs = ((effect, _sizes(effect, sampling, arms, by_arm)) for effect in loose)
    effect, sizes = max(pairs, key=lambda pair: np.count_nonzero(pair[1] < small))
    is_small = sizes < small
    # The bias of not joining falls with the groups' size, and the noise of joining with their number.
    needed = min(2 * float(sizes[is_small].clip(2).mean()), FEW_CLUSTERS) if is_small.any() else np.inf
    if np.count_nonzero(is_small) < needed:
        return None
    rows, before = is_small[effect.codes], sampling.clusters[0] if sampling.clusters else np.arange(sampling.rows)
    units = _components(before, effect.codes, rows)
    if sampling.clusters and sampling.effective(units) < needed / 2:
        return None
    return Joined(effect, rows, units, _strata(sampling, before, units, rows))


def _components(units: Array, groups: Array, rows: Array) -> Array:
    """Merge the units that share a group, among the rows marked."""
    from scipy.sparse.csgraph import connected_components

    count = int(units.max()) + 1
    size = count + int(groups.max()) + 1
    links = sparse.coo_array((np.ones(rows.sum()), (units[rows], count + groups[rows].astype(np.intp))), (size, size))
    return pd.factorize(connected_components(links, directed=False)[1][units])[0]


def _strata(sampling: Sampling, before: Array, after: Array, rows: Array) -> Strata | None:
    """Count each stratum's draws again. One that shares a draw with another counts as one, and so is not centred."""
    if (strata := sampling.strata) is None:
        return None
    count = len(strata.draws)

    def pairs(units: Array, among: Array) -> tuple[Array, Array]:
        return np.divmod(pd.unique((units * count + strata.codes)[among]), count)

    touched = np.isin(after, after[rows])
    old = np.bincount(strata.codes[touched], sampling.people[touched], count)
    if sampling.clusters:
        old = np.bincount(pairs(before, touched)[1], minlength=count)
    unit, stratum = pairs(after, touched)
    draws = strata.draws - old + np.bincount(stratum, minlength=count)
    draws[stratum[np.bincount(unit)[unit] > 1]] = 1
    return Strata(strata.codes, draws.round())


def cluster_warnings(sampling: Sampling, effects: Sequence[Coded]) -> list[str]:
    """Warn of an effect with a few clusters to a level, each of several rows."""
    if len(sampling.clusters) != 1 or sampling.units == sampling.n:
        return []
    clusters, found = sampling.clusters[0], []
    for effect in effects:
        if not is_nested(effect.codes, clusters):
            pairs = len(pd.unique(clusters * effect.levels + effect.codes))
            if pairs < SMALL / 2 * effect.levels and sampling.n > 1.5 * pairs:
                found.append(
                    f"Warning: {effect.name} has about {pairs / effect.levels:.0f} clusters to a level. If the "
                    "instrument goes by cluster, the usual standard errors of itt and iv are too small: "
                    f"cluster on {effect.name}. If misreporting does, methods that take the outcome net of it "
                    "can be biased."
                )
    return found


def weight_warnings(sampling: Sampling, effects: Sequence[Coded]) -> list[str]:
    """Warn of weights that vary much within small groups, whose weighted means are then biased."""
    if sampling.weights is None:
        return []
    relative = sampling.weights / sampling.weights.max()
    for effect in (item for item in effects if sampling.n < SMALL * item.levels):
        people = np.bincount(effect.codes, sampling.people).clip(1)
        means = np.bincount(effect.codes, sampling.people * relative) / people
        if sampling.shares @ (relative / means[effect.codes] - 1) ** 2 > 0.01:
            return [
                f"Warning: the weights vary within the small groups of {effect.name}. If rows were sampled by their "
                "outcome, every estimate with those fixed effects is biased."
            ]
    return []
