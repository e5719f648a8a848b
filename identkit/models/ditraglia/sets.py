"""Confidence sets, and tests of the rates, for DiTraglia and García-Jimeno's methods and the exogenous case."""

from dataclasses import replace
from functools import partial

import numpy as np

from identkit.findings.controls import NotApplicable
from identkit.findings.finding import Finding
from identkit.findings.method import SetMaker
from identkit.findings.study import Study
from identkit.inference.inversion import Inversion
from identkit.inference.projection import Inequalities
from identkit.inference.sets import ConfidenceSet, wald_interval
from identkit.models import ditraglia
from identkit.models.baseline.method import anderson_rubin
from identkit.models.ditraglia.bonferroni import RateTest, bonferroni_interval
from identkit.models.ditraglia.inequalities import RateInequalities
from identkit.models.ura.cells import table_for
from identkit.models.ura.method import bootstrap_sets

MODELS = {
    "ditraglia-weak": ditraglia.declare_weak(),
    "ditraglia-sharp": ditraglia.declare(1),
    "ditraglia": ditraglia.declare(),
    "mahajan": ditraglia.declare_exogenous(),
}
_REGION_STEP = 0.01


def rate_test(study: Study, method: str) -> RateTest:
    """Return the GMS test under a method's assumptions."""
    if not study.is_simple:
        raise NotApplicable("The paper's test of the rates allows no sampling weights, clusters or linear controls.")
    model = MODELS[method] if method in ("ditraglia", "mahajan") else None
    rng = np.random.default_rng(study.options.seed)
    return study.shared(method, lambda: RateTest(study.sorted_cells, model, rng, method != "ditraglia-weak"))


def with_rate_tests(study: Study, finding: Finding) -> Finding:
    """Add the test of no misreporting where it has power, and the joint region if it was asked for."""
    if not study.is_simple:
        return finding.noting(
            "With weights, clusters or controls, the confidence set leaves out the inequalities of Theorem 2.2, "
            "and there is no joint region or test of the rates."
        )
    if study.options.interval != "none" and finding.method in ("ditraglia", "mahajan"):
        finding = replace(
            finding, tests={**finding.tests, "no_misreporting": rate_test(study, finding.method).test(0, 0)}
        )
    if study.options.joint_region:
        rates = rate_test(study, finding.method).region(1 - study.options.level, study.options.limits, _REGION_STEP)
        finding = replace(finding, joint_region=tuple(map(tuple, rates.round(6).tolist())))
    return finding


def _projection(kind: str, study: Study, finding: Finding) -> Inversion:
    extra = None
    if finding.method != "ditraglia-weak" and study.is_simple:
        ratios = partial(RateInequalities(study.sorted_cells).mixture_ratios, guarded=True)
        extra = Inequalities(["alpha0", "alpha1"], 4 * len(study.take_up), ratios)
    return study.projection(MODELS[finding.method], kind, extra)


def bonferroni_sets(study: Study, method: str) -> Inversion:
    """Algorithm 3.2, as the paper gives it."""
    theta1 = partial(wald_interval, study.wald.estimate, study.wald.std_error)
    return partial(bonferroni_interval, rate_test(study, method), theta1, study.options.limits, "bonferroni")


def _for_bounds(study: Study, finding: Finding) -> Inversion:
    """Algorithm 3.2, with Anderson and Rubin's set for θ1 so that the instrument may be weak."""
    is_weak = finding.method == "ditraglia-weak" or not study.is_simple
    if is_weak and len(study.take_up) == 2 and not study.options.limits and study.controlled is None:
        # β is between the ITT and the Wald ratio, as Ura's LATE is with one bin. Testing that directly is narrower.
        options = replace(study.options, bins=1, propensity=None, encouraged_by=None, moment_selection=True)
        plain = replace(study, sample=replace(study.sample, propensity=None), options=options)
        return bootstrap_sets(plain, table_for(plain, use_report=True, use_measurements=False))
    if not study.is_simple:
        return _projection("projection", study, finding)
    test, theta1 = rate_test(study, finding.method), anderson_rubin(study, finding)
    return partial(bonferroni_interval, test, theta1, study.options.limits, "robust bonferroni")


def hybrid_set(bonferroni: ConfidenceSet, usual: ConfidenceSet | None) -> ConfidenceSet:
    """Return the Wald interval if it lies inside the Bonferroni interval, and otherwise the latter."""
    found = usual if usual is not None and all(end in bonferroni for end in usual.pieces[0]) else bonferroni
    return replace(found, kind="hybrid")


def _hybrid(study: Study, finding: Finding) -> Inversion:
    outer, estimate, error = bonferroni_sets(study, finding.method), finding.estimate, finding.std_error
    return lambda level: hybrid_set(
        outer(level), None if estimate is None or error is None else wald_interval(estimate, error, level)
    )


BOUND_SETS: dict[str, SetMaker] = {
    "default": _for_bounds,
    "projection": partial(_projection, "projection"),
    "bonferroni": lambda study, finding: bonferroni_sets(study, finding.method),
}
POINT_SETS: dict[str, SetMaker] = BOUND_SETS | {"default": partial(_projection, "score"), "hybrid": _hybrid}
