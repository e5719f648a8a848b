"""The functions that take a declaration: they find the model, bind the data, and call the engine."""

import math
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from identkit import models
from identkit.bounds.solve import Bounds, identified_set
from identkit.core.errors import DataError, NotIdentifiedError, OptionError, check_choice, check_level, suggest
from identkit.core.output import write_text
from identkit.data.sample import Kind, Roles, Sample
from identkit.inference.inversion import Inversion, test_value
from identkit.inference.projection import Projection
from identkit.inference.sets import ConfidenceSet, wald_interval
from identkit.moments.bins import check_bins
from identkit.moments.distribution import distribution
from identkit.moments.lazy import load
from identkit.numeric.conditional import kernel_sample, semiparametric
from identkit.numeric.estimate import Estimate, estimate_from_summary
from identkit.numeric.export import module_source
from identkit.numeric.gmm import WEIGHTINGS
from identkit.symbolic.algebra.budget import time_budget
from identkit.symbolic.checking.claims import Claim
from identkit.symbolic.checking.ledger import Ledger, check_all
from identkit.symbolic.identification.result import Identification, analyse
from identkit.symbolic.identification.verdicts import decide_target
from identkit.symbolic.language.model import Model

_SECONDS = 60.0


def identify(model: Model | str, *, seconds: float = _SECONDS, drop_each: bool = True) -> Identification:
    """Decide what a model's observables determine, with a proof or a witness.

    Parameters
    ----------
    model
        A declaration, or the name of a built-in one.
    seconds
        The time budget. What is not settled within it is ``undecided``.
    drop_each
        Also decide the target with each assumption dropped in turn.
    """
    _check_seconds(seconds)
    return analyse(_resolve(model), seconds, drop_each)


def verify(claims: Claim | Iterable[Claim] | str | None = None, *, seconds: float = _SECONDS) -> Ledger:
    """Prove or refute algebraic claims against the derivation from their model.

    Parameters
    ----------
    claims
        Claims made by `identkit.symbolic.claim`, or the name of a built-in model for its paper's
        claims. By default, those of all the papers.
    seconds
        The time budget for each claim.
    """
    _check_seconds(seconds)
    if claims is None or isinstance(claims, str):
        return check_all(models.claims(claims), seconds)
    listed = list(claims) if isinstance(claims, Iterable) else [claims]
    if not listed or not all(isinstance(item, Claim) for item in listed):
        raise OptionError("There is nothing to verify. Pass claims made by claim(...), or a built-in model's name.")
    return check_all(listed, seconds)


def _check_seconds(seconds: float) -> None:
    if not isinstance(seconds, int | float) or not seconds >= 0:
        raise OptionError(f"seconds is {seconds!r}. Give a time budget of 0 or more.")


def estimate(
    model: Model | str,
    data: Any,
    columns: Mapping[str, Hashable] | None = None,
    *,
    weighting: str = "cue",
    weights: Hashable | None = None,
    frequency: Hashable | None = None,
    cluster: Hashable | None = None,
    covariates: Sequence[Hashable] | str | None = None,
    at: Mapping[str, float] | None = None,
    bandwidth: float | None = None,
) -> Estimate:
    """Estimate a point-identified model by GMM.

    Parameters
    ----------
    model
        A declaration, or the name of a built-in one.
    data
        A data frame, or the path of a file.
    columns
        The column for each observed variable, such as ``{"y": "lwage"}``. By default, its own name.
    weighting
        ``"cue"`` (continuously updated), ``"two-step"`` or ``"identity"``. A just-identified model's
        root is the same for all three, and only its best admissible fit depends on the choice.
    weights, frequency, cluster
        Columns of sampling weights, of the number of identical rows that each stands for, and of clusters.
    covariates
        Let the parameters vary with these columns. Probabilities are logistic in them and the rest
        linear (Lewbel's equation 10, by two-step GMM), and the result gives their averages and slopes.
    at, bandwidth
        Instead estimate at one value of each covariate, by local GMM with a normal kernel whose
        bandwidth is in standard deviations.
    """
    check_choice("weighting", weighting, WEIGHTINGS)
    roles = Roles({}, covariates, weights=weights, frequency=frequency, cluster=cluster)
    return _estimate(*_bind(_resolve(model), data, columns, roles, at, bandwidth), weighting)


def _estimate(model: Model, sample: Sample, weighting: str = "cue") -> Estimate:
    _require_point(model)
    coded = list(sample.columns.values())
    if sample.covariates is None:
        result = estimate_from_summary(model, sample.summarize(coded, model.order), coded, weighting)
    elif weighting == "identity":
        raise OptionError('With covariates the weighting is two-step. Leave out weighting="identity".')
    else:
        result = semiparametric(model, sample, coded).estimate
    return replace(result, dropped=sample.dropped, notes=(*result.notes, *sample.notes))


def sharp_bounds(
    model: Model | str,
    data: Any,
    columns: Mapping[str, Hashable] | None = None,
    *,
    bins: int | None = None,
    tolerance: float = 1e-6,
    seconds: float = _SECONDS,
    weights: Hashable | None = None,
    frequency: Hashable | None = None,
) -> Bounds:
    """Find the least and the greatest value of a model's target that the data allow.

    Parameters
    ----------
    model, data, columns, weights, frequency
        As for `estimate`.
    bins
        Group a real outcome into this many quantile bins. By default each of its values is kept.
    tolerance, seconds
        If the program is not linear, refine each end until its attained and outer values are this
        close (as a share of the outcome's range, if that is above 1), or the time is up.
    """
    check_bins(bins)
    _check_seconds(seconds)
    if not isinstance(tolerance, float) or not 1e-8 <= tolerance < math.inf:
        raise OptionError(f"tolerance is {tolerance!r}. Give a number of at least 1e-8.")
    model, sample = _bind(_resolve(model), data, columns, Roles({}, weights=weights, frequency=frequency))
    if sample.exact is not None and model.order > 1:
        raise OptionError("Bounds with higher moments need the rows themselves. Collect the lazy table first.")
    if bins is not None and model.order != 1:
        raise OptionError("`bins` needs a model with a real outcome, and no moment above the first. Leave it out.")
    coded = list(sample.columns.values())
    observed = distribution(sample.outcome, coded, bins, sample.sampling.mass)
    found = identified_set(model, observed, [column.labels for column in coded], tolerance, seconds)
    return replace(found, n=sample.n, dropped=sample.dropped)


def confidence_set(
    model: Model | str,
    data: Any,
    columns: Mapping[str, Hashable] | None = None,
    *,
    level: float = 0.95,
    kind: str = "default",
    null: float | None = None,
    weights: Hashable | None = None,
    frequency: Hashable | None = None,
    cluster: Hashable | None = None,
    covariates: Sequence[Hashable] | str | None = None,
    at: Mapping[str, float] | None = None,
    bandwidth: float | None = None,
) -> ConfidenceSet:
    """Return a confidence set for a model's target that is valid even with weak identification, or no root.

    Parameters
    ----------
    model, data, columns
        As for `estimate`. The target need not be point identified.
    kind
        ``"default"`` (the score set), ``"projection"`` or ``"wald"``. The last is not robust.
    null
        Also test that the target has this value; the result is the set's ``test``.
    weights, frequency, cluster, covariates, at, bandwidth
        As for `estimate`. With covariates, only a local set is robust.
    """
    check_level(level)
    check_choice("kind", kind, ("default", "projection", "wald"))
    roles = Roles({}, covariates, weights=weights, frequency=frequency, cluster=cluster)
    model, sample = _bind(_resolve(model), data, columns, roles, at, bandwidth)
    inversion: Inversion
    if kind == "wald":
        found = _estimate(model, sample)
        if found.estimate is None or found.std_error is None:
            raise OptionError(f'There is no Wald interval, since the status is {found.status}. Use kind="default".')
        inversion = partial(wald_interval, found.estimate, found.std_error)
    elif sample.covariates is not None:
        raise OptionError('With covariates, give a point with `at` for a robust set, or use kind="wald".')
    else:
        summary = sample.summarize(list(sample.columns.values()), model.order)
        inversion = Projection(model, summary, "score" if kind == "default" else kind)
    return replace(inversion(level), test=None if null is None else test_value(inversion, null, model.target.name))


def export(model: Model | str, path: str | os.PathLike[str]) -> None:
    """Write a model's estimator as a Python module that needs neither identkit nor SymPy.

    The module is fixed to the model's numbers of values; set them with `Model.with_levels`.
    """
    model = _resolve(model)
    _require_point(model)
    write_text(path, module_source(model))


@lru_cache(maxsize=128)
def _require_point(model: Model) -> None:
    with time_budget(_SECONDS):
        found = decide_target(model)
    if found.verdict != "point":
        raise NotIdentifiedError(
            f"Cannot estimate {model.target.name!r} in model {model.name!r}: the verdict is {found.verdict!r} "
            f"({found.reason.rstrip('.')}). Run identify(model) to see why, then add an assumption or ask for bounds."
        )


def _resolve(model: Model | str) -> Model:
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise OptionError(f"model is a {type(model).__name__}. Pass a Model, or the name of a built-in one.")
    return models.get(model)


def _bind(
    model: Model,
    data: Any,
    columns: Mapping[str, Hashable] | None,
    roles: Roles,
    at: Mapping[str, float] | None = None,
    bandwidth: float | None = None,
) -> tuple[Model, Sample]:
    """Bind a column to each observed variable, and give the model the data's numbers of values."""
    if at is None and bandwidth is not None:
        raise OptionError("`bandwidth` is for a local estimate. Give the point with `at`, or leave it out.")
    kinds: dict[str, Kind] = {
        variable.name: "binary" if variable.levels == 2 and not variable.elastic else "discrete"
        for variable in model.observed
    }
    if model.outcome is not None:
        kinds[model.outcome.name] = "real"
    for name in columns or {}:
        if name not in kinds:
            raise OptionError(f"`columns` names {name!r}, which the model does not observe. {suggest(name, kinds)}")
    main = {f"variable {name}": ((columns or {}).get(name, name), kinds[name]) for name in kinds}
    sample = load(data, replace(roles, main=main), model.order)
    levels = {}
    for variable, column in zip(model.observed, sample.columns.values(), strict=True):
        if not variable.elastic and column.levels != variable.levels:
            raise DataError(
                f"The column {column.name!r} has {column.levels} values, and the variable {variable} is declared "
                f"with {variable.levels}. Recode the column, or change the declaration."
            )
        levels[variable.name] = column.levels
    return model.with_levels(**levels), sample if at is None else kernel_sample(sample, at, bandwidth)
