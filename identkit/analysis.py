"""The main job: run the methods that the data allow, and collect what they find."""

import inspect
import math
import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from identkit.core.arrays import Seed
from identkit.core.errors import OptionError, check_choice, check_level
from identkit.data.columns import label
from identkit.data.covariates import split_names
from identkit.data.sample import Kind, Roles
from identkit.findings.cells import run
from identkit.findings.limits import Limits, as_range
from identkit.findings.study import Options, Study
from identkit.models.methods import METHODS
from identkit.moments.bins import check_bins
from identkit.moments.lazy import load
from identkit.report import Report

INTERVALS = ("default", "none", "wald", "bonferroni", "hybrid", "projection")
ABSENT = "No method here gives"
_PROPENSITY_MODELS = ("linear", "logit")


def analyze(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    instrument: Hashable | None = None,
    *,
    auxiliary: Hashable | None = None,
    covariates: Sequence[Hashable] | str | None = None,
    weights: Hashable | None = None,
    frequency: Hashable | None = None,
    cluster: Hashable | None = None,
    adjust: str = "auto",
    methods: Sequence[str] | str | None = None,
    level: float = 0.95,
    interval: str = "default",
    bins: int | None = None,
    rng: Seed = 0,
    measurements: Sequence[Hashable] | str | None = None,
    alpha0: float | tuple[float, float] | None = None,
    alpha1: float | tuple[float, float] | None = None,
    alpha_sum: float | tuple[float, float] | None = None,
    symmetric: bool = False,
    sensitivity: bool = False,
    breakdown: float | None = None,
    null: float | None = None,
    joint_region: bool = False,
    propensity: float | str | None = None,
    encouraged_by: Any = None,
    moment_selection: bool = True,
    treated: Any = None,
    read_options: Mapping[str, Any] | None = None,
) -> Report:
    """Say what can be learned about the effect of a binary treatment that people misreport.

    Parameters
    ----------
    data
        A data frame, or the path of a file.
    outcome, treatment, instrument
        Column names. The treatment is binary, and the instrument has a few values.
    auxiliary
        A discrete column that shifts treatment but not its effect, for ``lewbel`` and ``yanagi``.
    covariates
        Control variables: a list of columns, or a formula such as ``"age + I(age**2) + C(region)"``.
        A formula is code, so never build one from text that you do not trust.
    weights, frequency, cluster
        Columns of sampling weights, of the number of identical rows that each stands for, and of clusters.
    adjust
        ``"cells"`` runs each method in every combination of discrete covariates, and ``"pooled"`` uses a
        model for them. ``"auto"`` takes the first if there are up to 20 combinations.
    methods
        The methods to run; by default, all.
    level, interval
        The level and the kind of the confidence sets.
    bins
        The number of outcome bins for Ura's bounds; by default, a few, chosen from the sample size.
    measurements
        Further reports of the treatment, or anything else that only treatment affects, for ``ura``.
    alpha0, alpha1, alpha_sum, symmetric
        Outside knowledge of the false-positive rate, the false-negative rate and their sum: a value,
        or the least and the most; and whether the two rates are equal.
    sensitivity
        Give each method's bounds against the greatest sum of the rates allowed.
    breakdown
        Find the least sum of the rates at which the effect could be as near zero as this value.
    null
        Test that each method's estimand has this value.
    joint_region
        Give the joint confidence region for the two rates, for the DiTraglia methods and ``mahajan``.
    propensity
        The chance of the instrument's second value: a known number, a column, or a ``"linear"`` or
        ``"logit"`` model in the covariates. By default Ura's methods are doubly robust.
    encouraged_by, moment_selection
        For Ura's methods: the value of the instrument that encourages treatment; and whether the
        bootstrap first drops inequalities that are far from binding.
    treated
        The value of the treatment column that counts as treated, where that is not evident.
    read_options
        For a file that is ambiguous: ``encoding``, ``delimiter``, ``decimal``, ``sheet``, ``header_row``, ``missing``.
    rng
        A seed or a NumPy generator, for simulated critical values.

    Examples
    --------
    >>> import identkit as ik
    >>> report = ik.analyze(ik.datasets.card(), "lwage", "college", "nearc4", methods=["iv"])
    >>> round(report["iv"].estimate, 3)
    1.317
    """
    call = _call(locals())
    check_level(level)
    covariates = covariates if isinstance(covariates, str | None) else list(covariates)
    check_choice("interval", interval, INTERVALS)
    check_bins(bins)
    for name, value in [("breakdown", breakdown), ("null", null)]:
        if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
            raise OptionError(f"{name} is {value!r}. Give a value of the effect, as a number.")
    if null is not None and interval == "none":
        raise OptionError('A test of `null` comes from the confidence sets. Leave out interval="none".')
    check_choice("adjust", adjust, ("auto", "cells", "pooled"))
    if not isinstance(propensity, str | None) and not (isinstance(propensity, float) and 0 < propensity < 1):
        raise OptionError(
            f'propensity is {propensity!r}. Give a number between 0 and 1, a column, "linear" or "logit".'
        )
    is_column = isinstance(propensity, str) and propensity not in _PROPENSITY_MODELS
    if not covariates and (adjust != "auto" or propensity in _PROPENSITY_MODELS):
        raise OptionError(
            "`adjust`, and a model of the propensity, need covariates. Name some, or leave the option out."
        )
    ranges = as_range("alpha0", alpha0), as_range("alpha1", alpha1), as_range("alpha_sum", alpha_sum)
    options = Options(
        level=level,
        interval=interval,
        bins=bins,
        limits=Limits(*ranges, symmetric).checked(),
        sensitivity=sensitivity,
        breakdown=breakdown,
        seed=_seed(rng),
        null=null,
        joint_region=joint_region,
        propensity=None if is_column else propensity,
        adjust=adjust,
        encouraged_by=None if encouraged_by is None else label(encouraged_by),
        moment_selection=moment_selection,
    )
    chosen = _method_names(methods)
    main: dict[str, tuple[Hashable, Kind]] = {"outcome": (outcome, "real"), "treatment": (treatment, "binary")}
    optional = {"instrument": instrument, "auxiliary": auxiliary}
    main |= {role: (name, "discrete") for role, name in optional.items() if name is not None}
    roles = Roles(
        main, covariates, measurements, weights, frequency, cluster, treated, propensity if is_column else None
    )
    order = max(METHODS[name].order for name in chosen)
    sample = load(data, roles, order, read_options)
    study = Study(sample, options, order)
    results = tuple(replace(run(METHODS[name], study), n=sample.n, columns=sample.names) for name in chosen)
    absent = {
        "a sensitivity curve": sensitivity and not any(finding.sensitivity for finding in results),
        "a joint region for the rates": joint_region and all(finding.joint_region is None for finding in results),
    }
    return Report(
        n=sample.n,
        dropped_by_reason=sample.dropped,
        columns=sample.names,
        treated=sample.columns["treatment"].labels[1],
        level=level,
        results=results,
        notes=(*sample.notes, *(f"{ABSENT} {what}." for what, is_absent in absent.items() if is_absent)),
        call=call,
    )


def _call(given: Mapping[str, Any]) -> str:
    """Write the call again, with the seed and each argument that is not at its default."""
    (_, *parameters), data = inspect.signature(analyze).parameters.values(), given["data"]
    texts = [repr(os.fspath(data)) if isinstance(data, str | os.PathLike) else "data"]
    texts += [
        f"{item.name}={given[item.name]!r}"
        for item in parameters
        if item.name == "rng" or repr(given[item.name]) != repr(item.default)
    ]
    return f"identkit.analyze({', '.join(texts)})"


def _seed(rng: Seed) -> int:
    """Draw one seed, so that a method's result does not depend on which others run."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise OptionError(f"rng is {rng!r}. Give a whole number of 0 or more, or a NumPy generator.") from None


def _method_names(methods: Sequence[str] | str | None) -> list[str]:
    if methods is None:
        return list(METHODS)
    names = [str(name) for name in split_names(methods, ())]
    if not names:
        raise OptionError("`methods` is empty. Name at least one, or leave it out to run all.")
    for name in names:
        check_choice("method", name, METHODS)
    return list(dict.fromkeys(names))
