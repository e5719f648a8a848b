"""Lewbel's method, with whichever variable has three or more values."""

import math
from dataclasses import replace
from functools import partial

from identkit.core.display import number
from identkit.core.errors import NotApplicable
from identkit.core.status import Status
from identkit.data.columns import MAX_LEVELS, Coded, combine
from identkit.findings.finding import TRUE_GAP, Finding
from identkit.findings.method import Method, Uses, with_estimate
from identkit.findings.problem import Problem
from identkit.findings.study import Study
from identkit.inference.inversion import Inversion
from identkit.inference.projection import Projection
from identkit.models import lewbel
from identkit.models.covariate_fits import GIVEN_COVARIATES, LOGISTIC, logistic_fit
from identkit.models.lewbel.attenuation import Attenuated, beyond
from identkit.models.lewbel.declaration import declare_net
from identkit.models.lewbel.diagnostics import ObservedEffects, observed_effects
from identkit.models.projected import projected_sets, projected_test
from identkit.moments.regression import Slope
from identkit.symbolic import Model

MODEL = lewbel.declare()
NET = declare_net()


def crossed(study: Study) -> Coded:
    """Return the instrument crossed with the auxiliary variable."""
    return combine([study.column("instrument"), study.column("auxiliary")], study.sample.sampling.rows)


def _auxiliary(study: Study) -> Coded:
    columns, limits = study.sample.columns, study.limits
    is_restricted = limits.symmetric or any(low == high for low, high in (limits.alpha0, limits.alpha1))
    for role in ("auxiliary", "instrument"):
        if role in columns and columns[role].levels >= 3:
            return columns[role]
    if is_restricted and len(columns) == 2:  # One equation on the rates makes two values enough.
        return study.column(next(role for role in columns if role != "treatment"))
    if "auxiliary" in columns and "instrument" in columns and 3 <= study.once(crossed).levels <= MAX_LEVELS:
        return study.once(crossed)
    raise NotApplicable("It needs three or more values of an auxiliary variable, of the instrument, or of their cross.")


def _problem(study: Study, model: Model) -> Problem:
    return Problem.of(study, model, v=_auxiliary(study))


def _with_bound(finding: Finding, effects: ObservedEffects) -> Finding:
    bound = effects.attenuation_bound()
    if bound is None:
        return finding.noting("The observed effects do not share a sign, so Theorem 1 gives no bound.")
    side, end = ("least", bound[0]) if math.isfinite(bound[0]) else ("most", bound[1])
    return replace(finding, parameters={**finding.parameters, "attenuation_bound": float(end)}).noting(
        f"Misreporting only shrinks the observed effects, so the effect is at {side} {number(end)}, "
        "up to sampling error (Theorem 1)."
    )


def _with_diagnostics(finding: Finding, problem: Problem) -> Finding:
    column, treatment = problem.columns
    effects = observed_effects(problem.summary, column, treatment)
    shown = [name for name in effects.estimate.params.index if not name.startswith("covariance")]
    test = effects.singularity("Assumption A5 fails, leaving the effect unidentified") if column.levels > 2 else None
    finding = replace(
        finding,
        parameters={**finding.parameters, **{name: float(effects.estimate.params[name]) for name in shown}},
        std_errors={**finding.std_errors, **{name: float(effects.estimate.std_errors[name]) for name in shown}},
        tests={**finding.tests, **({"singularity": test} if test else {})},
    )
    return _with_bound(finding, effects)


def _gap(study: Study) -> Slope | None:
    """Return the gap by report, given the covariates and the auxiliary variable; None unless those enter linearly."""
    adjustment = study.moments.adjustment
    if adjustment.is_adjusted and not adjustment.is_regression:
        return None
    try:
        return adjustment.regressions.least_squares(study.column("treatment"), "treatment", _auxiliary(study))
    except NotApplicable:
        return None


def _lewbel(study: Study, finding: Finding) -> Finding:
    finding, gap = _fitted(study, finding), study.once(_gap)
    if gap is None or finding.status is not Status.OK or (finding.estimate or 0) in beyond(gap, study.options.level):
        return finding
    return replace(finding, status=Status.INADMISSIBLE, is_admissible=False, best_value=None, best_fit=None).noting(
        f"Misreporting only shrinks the gap by report, which is {number(gap.estimate)}, so the root is not possible "
        "(Theorem 1)."
    )


def _fitted(study: Study, finding: Finding) -> Finding:
    problem = study.once(_problem, MODEL)
    finding = finding.noting(
        f"The auxiliary variable is {problem.columns[0].name}, with {problem.columns[0].levels} values."
    )
    if study.sample.covariates is None:
        return _with_diagnostics(with_estimate(finding, problem.estimate()), problem)
    net = study.once(_problem, NET)
    _ = net.summary  # It refuses covariates that determine the auxiliary variable.
    if (fit := logistic_fit(study, problem)) is None:
        return with_estimate(finding, net.estimate())
    return with_estimate(finding, fit.estimate).noting(LOGISTIC)


def _robust(study: Study, kind: str) -> Projection:
    problem = study.once(_problem, MODEL if study.sample.covariates is None else NET)
    return problem.projection(kind, is_symmetric=not study.limits)


_PROJECTED = projected_sets(_robust)


def _default_sets(study: Study, finding: Finding) -> Inversion:
    own, gap = _PROJECTED["default"](study, finding), study.once(_gap)
    return own if gap is None else Attenuated(own, gap)


LEWBEL = Method(
    name="lewbel",
    estimand=TRUE_GAP,
    source="Lewbel (2007), Theorem 2",
    assumptions=MODEL.labels,
    run=_lewbel,
    sets=_PROJECTED | {"default": _default_sets},
    test=partial(projected_test, _robust),
    uses=Uses.WEIGHTING | Uses.LIMITS,
    given_covariates=GIVEN_COVARIATES,
    has_weak_rates=True,
    declaration=MODEL,
    net=NET,
)
