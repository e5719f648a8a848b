"""Lewbel's method, with whichever variable has three or more values."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from identkit.core.display import number
from identkit.data.columns import MAX_LEVELS, Coded, combine
from identkit.findings.controls import NotApplicable
from identkit.findings.finding import Estimand, Finding
from identkit.findings.method import Method, wald, with_estimate
from identkit.findings.study import Study, by_take_up
from identkit.inference.inversion import Inversion
from identkit.inference.projection import Projection
from identkit.models import lewbel
from identkit.models.lewbel.diagnostics import ObservedEffects, observed_effects
from identkit.models.semiparametric import pooled_lewbel
from identkit.moments.summary import Summary
from identkit.numeric.estimate import estimate_from_summary

MODEL = lewbel.declare()


def crossed(study: Study) -> tuple[Coded, Summary]:
    """Return the instrument crossed with the auxiliary variable, and the summary by that and treatment."""
    column = combine([study.column("instrument"), study.column("auxiliary")], study.sample.sampling.rows)
    summary = study.summary("instrument", "auxiliary", "treatment")
    present = summary.counts.sum(axis=-1).ravel() > 0
    groups = 2 * (np.cumsum(present) - 1).clip(0)[:, None] + np.arange(2)
    return column, summary.regroup(groups, (column.levels, 2), 1)


def _auxiliary(study: Study) -> tuple[Coded, Summary]:
    columns = study.sample.columns
    limits = study.options.limits
    is_restricted = limits.symmetric or any(low == high for low, high in (limits.alpha0, limits.alpha1))
    for role in ("auxiliary", "instrument"):
        if role in columns and columns[role].levels >= 3:
            return columns[role], study.summary(role, "treatment")
    if is_restricted and len(columns) == 2:  # One equation on the rates makes two values enough.
        role = next(role for role in columns if role != "treatment")
        return columns[role], study.summary(role, "treatment")
    if "auxiliary" in columns and "instrument" in columns:
        column, summary = crossed(study)
        if 3 <= column.levels <= MAX_LEVELS:
            return column, summary
    raise NotApplicable("It needs three or more values of an auxiliary variable, of the instrument, or of their cross.")


def _with_bound(finding: Finding, effects: ObservedEffects) -> Finding:
    bound = effects.attenuation_bound()
    if bound is None:
        return finding.noting("The observed effects do not share a sign, so Theorem 1 gives no bound.")
    side, end = ("least", bound[0]) if math.isfinite(bound[0]) else ("most", bound[1])
    return replace(finding, parameters={**finding.parameters, "attenuation_bound": float(end)}).noting(
        f"Misreporting only shrinks the observed effects, so the effect is at {side} {number(end)}, "
        "up to sampling error (Theorem 1)."
    )


def _lewbel(study: Study, finding: Finding) -> Finding:
    column, summary = _auxiliary(study)
    treatment = study.column("treatment")
    finding = finding.noting(f"The auxiliary variable is {column.name}, with {column.levels} values.")
    model = study.limited(MODEL).with_levels(v=column.levels)
    finding = with_estimate(finding, estimate_from_summary(model, summary, [column, treatment]))
    effects = observed_effects(summary, column, treatment)
    shown = [name for name in effects.estimate.params.index if not name.startswith("covariance")]
    test = effects.singularity("Assumption A5 fails, leaving the effect unidentified") if column.levels > 2 else None
    finding = replace(
        finding,
        parameters={**finding.parameters, **{name: float(effects.estimate.params[name]) for name in shown}},
        std_errors={
            **finding.std_errors,
            **{name: float(effects.estimate.std_errors[name]) for name in shown},
        },
        tests={**finding.tests, **({"singularity": test} if test else {})},
    )
    return _with_bound(finding, effects)


def _projection(kind: str, study: Study, _: Finding) -> Inversion:
    column, summary = _auxiliary(study)
    return Projection(study.limited(MODEL).with_levels(v=column.levels), by_take_up(summary), kind)


LEWBEL = Method(
    name="lewbel",
    estimand=Estimand.TRUE_GAP,
    source="Lewbel (2007), Theorem 2",
    assumptions=MODEL.labels,
    run=_lewbel,
    sets={"default": partial(_projection, "score"), "projection": partial(_projection, "projection"), "wald": wald},
    uses={"limits", "weak"},
    pooled=lambda method, study: pooled_lewbel(method, study, MODEL, lambda: _auxiliary(study)[0]),
)
