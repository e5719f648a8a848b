"""The spline basis, and cross-fitted predictions from scikit-learn's learners."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from identkit.core.arrays import Array
from identkit.core.errors import NotApplicable, OptionError
from identkit.data.columns import Coded
from identkit.data.formula import MAX_COLUMNS
from identkit.data.sampling import Sampling
from identkit.moments.bins import bin_edges

_FEW_VALUES = 5
_ROWS_A_COLUMN = 15
_MOST_NUMBERS = 60_000_000


def one_hot(codes: Array) -> Array:
    """Return a column of 0 and 1 for every value."""
    return np.equal.outer(codes, np.unique(codes)).astype(float)


def spline_basis(numbers: Array, categories: Sequence[Coded], sampling: Sampling, smallest_arm: float) -> Array:
    """Return cubic splines in each number, and products of pairs of covariates, as far as the rows allow."""
    budget = min(smallest_arm / _ROWS_A_COLUMN, MAX_COLUMNS, _MOST_NUMBERS / sampling.rows)
    pieces = int(np.clip(round(sampling.n**0.2 / 1.5), 2, 8))
    for degree, count in [(3, pieces), (3, 1), (2, 1), (1, 1)]:
        parts = [_spline(column, degree, count, sampling.mass) for column in numbers.T]
        if (width := sum(part.shape[1] - 1 for part in parts)) <= budget:
            break
    plain = [*(np.tanh(column / 3)[:, None] * 3 for column in numbers.T), *(one_hot(c.codes) for c in categories)]
    pairs = list(combinations(plain, 2))
    if width + sum(a.shape[1] * b.shape[1] for a, b in pairs) <= budget:
        parts += [(a[:, :, None] * b[:, None]).reshape(len(a), -1) for a, b in pairs]
    return np.hstack([np.zeros((sampling.rows, 0)), *parts])


def _spline(values: Array, degree: int, pieces: int, mass: Array | None) -> Array:
    from scipy.interpolate import BSpline

    if len(np.unique(values)) <= min(_FEW_VALUES, degree + pieces):
        return one_hot(values)
    low, high, inner = values.min(), values.max(), bin_edges(values, pieces, mass)
    knots = np.concatenate([[low] * (degree + 1), inner[inner > low], [high] * (degree + 1)])
    return BSpline.design_matrix(values, knots, degree).toarray()


@dataclass(frozen=True)
class Learners:
    """What predicts a real column, and what predicts a discrete one."""

    regressor: Any
    classifier: Any

    @staticmethod
    def of(learner: Any) -> "Learners":
        """Read the option. With none, the propensity is a lightly penalized logit, and there is no regressor."""
        from sklearn.linear_model import LogisticRegression

        if learner is None:
            return Learners(None, LogisticRegression(C=3, solver="newton-cholesky", tol=1e-9, max_iter=200))
        pair = tuple(learner) if isinstance(learner, list | tuple) else (learner,)
        has = [all(hasattr(item, name) for name in ("fit", "predict", "get_params")) for item in pair]
        is_classifier = [hasattr(item, "predict_proba") for item in pair]
        if (
            not all(has)
            or any(isinstance(item, type) for item in pair)
            or is_classifier not in ([False], [False, True])
        ):
            raise OptionError(
                f"learner is {learner!r}. Give a scikit-learn regressor, or a pair: a regressor, then a classifier "
                "with predict_proba."
            )
        return Learners(pair[0], pair[-1])


def cross_fit(
    learner: Any, x: Array, target: Array, train: Array, folds: Array, sampling: Sampling, seed: int
) -> Array:
    """Predict each row from the rows marked `train` in the other folds.

    An integer target gets a column for the chance of each of its values.
    """
    levels = int(target.max()) + 1 if target.dtype.kind in "iu" else 0
    found = np.zeros((len(x), max(levels, 1)))
    for part in folds.T:
        held, people = part > 0, sampling.people * (1 - part) * train
        rows = np.flatnonzero(people > 0)
        if not held.any():
            continue
        if not len(rows):
            raise NotApplicable("There are too few rows or clusters to cross-fit. Use the default adjustment.")
        weights = None if sampling.weights is None else sampling.weights[rows]
        try:
            predicted = _predict(learner, x[rows], target[rows], people[rows], weights, x[held], levels, seed)
        except OptionError:
            raise
        except (TypeError, ValueError) as error:
            raise OptionError(
                f"The learner {type(learner).__name__} failed on a fold of {len(rows):,} rows: {error} "
                "Change its settings, or use another."
            ) from error
        found[held] += part[held, None] * predicted
    return found


def _predict(
    learner: Any, x: Array, target: Array, people: Array, weights: Array | None, at: Array, levels: int, seed: int
) -> Array:
    def fitted(values: Array) -> Any:
        return _fit(learner, x, values, people, weights, seed)

    if not np.ptp(target):
        return np.eye(levels)[target[:1]] if levels else target[:1, None]
    if not levels:
        return np.reshape(fitted(target).predict(at), (-1, 1))
    found, present = np.zeros((len(at), levels)), np.unique(target)
    if hasattr(learner, "predict_proba"):
        found[:, present] = fitted(target).predict_proba(at)
        return found
    for code in present[1:]:
        found[:, code] = np.ravel(fitted(1.0 * (target == code)).predict(at))
    found[:, present[0]] = 1 - found.sum(axis=1)
    return found.clip(0, 1)


def _fit(learner: Any, x: Array, target: Array, people: Array, weights: Array | None, seed: int) -> Any:
    """Fit a fresh copy, seeded unless the user seeded it."""
    from sklearn.base import clone
    from sklearn.utils.validation import has_fit_parameter

    model = clone(learner)
    unseeded = [name for name, value in model.get_params().items() if name.endswith("random_state") and value is None]
    model.set_params(**dict.fromkeys(unseeded, seed))
    prefix, last = (f"{model.steps[-1][0]}__", model.steps[-1][1]) if hasattr(model, "steps") else ("", model)
    if weights is None and (people == 1).all():
        return model.fit(x, target)
    if has_fit_parameter(last, "sample_weight"):
        mass = people if weights is None else people * weights / np.average(weights, weights=people)
        return model.fit(x, target, **{f"{prefix}sample_weight": mass})
    if weights is not None:
        raise OptionError(
            f"The learner {type(last).__name__} takes no sample_weight, which `weights` needs. Use another."
        )
    rows = np.repeat(np.arange(len(x)), np.ceil(people - 1e-9).astype(int))
    return model.fit(x[rows], target[rows])
