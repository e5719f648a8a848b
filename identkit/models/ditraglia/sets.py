"""Confidence sets, and tests of the rates, for DiTraglia and García-Jimeno's methods and the exogenous case."""

from dataclasses import replace
from functools import partial

import numpy as np

from identkit.core.arrays import Array
from identkit.findings.finding import Finding
from identkit.findings.method import SetMaker
from identkit.findings.problem import Problem
from identkit.findings.study import Study
from identkit.inference.inversion import Inversion, Tested
from identkit.inference.nesting import Nested
from identkit.inference.projection import Inequalities, Projection
from identkit.inference.sets import ConfidenceSet, wald_interval
from identkit.models import ditraglia
from identkit.models.baseline.method import IV, anderson_rubin
from identkit.models.ditraglia.any_design import DesignInequalities
from identkit.models.ditraglia.bonferroni import RateTest, bonferroni_accepts, bonferroni_interval
from identkit.models.ditraglia.inequalities import RateInequalities
from identkit.models.projected import projected_sets, projected_test
from identkit.models.rate_ranges import RateRanges, ShareRatios
from identkit.models.ura.cells import table_for
from identkit.models.ura.method import bootstrap_sets
from identkit.moments.sorted_cells import SortedCell
from identkit.numeric.hypothesis import HypothesisTest, all_of

MODELS = {
    "ditraglia-weak": ditraglia.declare_weak(),
    "ditraglia-sharp": ditraglia.declare(1),
    "ditraglia": ditraglia.declare(),
    "mahajan": ditraglia.declare_exogenous(),
}
_REGION_STEP = 0.01
_THIN = 30  # With fewer rows at a value of the instrument, its tails' means are not near normal.


def sorted_cells(study: Study) -> list[tuple[SortedCell, SortedCell]]:
    """Return the standardized outcome where T = 0 and where T = 1, at each value of the instrument."""
    cells = study.moments.sorted_cells([study.column("instrument"), study.column("treatment")], study.centred)
    return list(zip(cells[::2], cells[1::2], strict=True))


def _inequalities(study: Study) -> RateInequalities:
    """Order the instrument's values by take-up, so that each moment meets the same draws however they are coded."""
    pairs = study.once(sorted_cells)
    order = np.argsort([pair[1].mass / (pair[0].mass + pair[1].mass) for pair in pairs], kind="stable")
    cells = [pairs[k] for k in order]
    columns = [study.column("instrument"), study.column("treatment")]
    unseen = study.moments.unseen(columns, 1) if study.centred else None  # Only replication does not centre.
    unseen = unseen and replace(unseen, squares=unseen.squares[order])
    if study.moments.is_simple:
        return RateInequalities(cells, unseen=unseen)
    hinges = study.moments.hinges(columns, [cell for pair in pairs for cell in pair])
    return DesignInequalities(cells, unseen=unseen, hinges=hinges.take((2 * order[:, None] + np.arange(2)).ravel()))


def rate_test(study: Study, method: str) -> RateTest:
    """Return the GMS test under a method's assumptions."""
    inequalities = study.once(_inequalities)
    if method == "ditraglia-weak":
        inequalities = replace(inequalities, mixtures=False)
    model = MODELS[method] if method in ("ditraglia", "mahajan") else None
    return RateTest(inequalities, model, study.seed, study.moments.reference)


def with_rate_tests(study: Study, finding: Finding) -> Finding:
    """Add the test of no misreporting where it has power, and the joint region if it was asked for."""
    if study.options.interval != "none" and finding.method in ("ditraglia", "mahajan"):
        test = study.once(rate_test, finding.method).test(0, 0)
        finding = replace(finding, tests={**finding.tests, "no_misreporting": test})
    if study.options.joint_region:
        rates = study.once(rate_test, finding.method).region(1 - study.options.level, study.limits, _REGION_STEP)
        finding = replace(finding, joint_region=tuple(map(tuple, rates.round(6).tolist())))
    return finding


def rate_ranges(study: Study, with_mixtures: bool) -> RateRanges:
    """Return the inequalities of Theorem 2.1, or of Theorem 2.2 too."""
    summary = study.moments.summary([study.column("instrument"), study.column("treatment")], 0)
    first_stage = ShareRatios(summary.regroup(np.arange(summary.counts.size), (*summary.shape, 1)))
    if not with_mixtures:
        return RateRanges(first_stage, study.limits, study.moments.reference)
    inequalities = study.once(_inequalities)
    is_thin = np.repeat([pair[0].mass + pair[1].mass < _THIN for pair in inequalities.cells], 4)

    def both(rates: Array) -> Array:
        mixtures = inequalities.mixture_ratios(rates[:, 0], rates[:, 1], guarded=True)
        return np.hstack([first_stage(rates), mixtures[:, ~is_thin]])

    return RateRanges(both, study.limits, study.moments.reference)


def bounds_test(study: Study, finding: Finding) -> HypothesisTest | None:
    """Test that the instrument's values agree on θ1, and that some rates fit. Rates of 0 always do, if allowed."""
    assert IV.test is not None
    limits = study.limits
    is_open = limits.alpha0[0] + limits.alpha1[0] + limits.total[0] == 0
    rates = None if is_open else study.once(rate_ranges, finding.method == "ditraglia-sharp").assumptions()
    return all_of([IV.test(study, finding), rates])


def point_test(study: Study, finding: Finding) -> HypothesisTest | None:
    """Test that some admissible rates fit the moments. Those pool an instrument's many values, so compare them too."""
    assert IV.test is not None
    return all_of([projected_test(_PROJECTORS[finding.method], study, finding), IV.test(study, finding)])


def _robust(method: str, study: Study, kind: str) -> Projection:
    extra = None
    if method != "ditraglia-weak":
        ratios = partial(study.once(_inequalities).mixture_ratios, guarded=True)
        extra = Inequalities(["alpha0", "alpha1"], 4 * study.column("instrument").levels, ratios)
    return Problem.of(study, MODELS[method]).projection(kind, extra)


_PROJECTORS = {method: partial(_robust, method) for method in MODELS}


def bonferroni_sets(study: Study, method: str) -> Inversion:
    """Algorithm 3.2, as the paper gives it."""
    slope = study.instrumented.wald
    theta1 = partial(wald_interval, slope.estimate, slope.std_error, reference=slope.reference)
    return partial(bonferroni_interval, study.once(rate_test, method), theta1, study.limits, "bonferroni")


def _for_bounds(study: Study, finding: Finding) -> Inversion:
    """Algorithm 3.2, with Anderson and Rubin's set for θ1 so that the instrument may be weak."""
    direct = []
    if finding.method == "ditraglia-weak" and study.column("instrument").levels == 2:
        # β is between the ITT and the Wald ratio, as Ura's LATE is with one bin. Testing that directly is narrower.
        plain = replace(study, options=replace(study.options, bins=1, encouraged_by=None, moment_selection=True))
        table = replace(table_for(plain, use_report=True, use_measurements=False), use_known=False)
        direct = [bootstrap_sets(plain, table)]
    if direct and not study.limits:
        return direct[0]
    test, theta1 = study.once(rate_test, finding.method), anderson_rubin(study, finding)
    sets = partial(bonferroni_interval, test, theta1, study.limits, "robust bonferroni")
    return Nested(Tested(sets, partial(bonferroni_accepts, test, theta1, study.limits)), direct)


def hybrid_set(bonferroni: ConfidenceSet, usual: ConfidenceSet | None) -> ConfidenceSet:
    """Return the Wald interval if it lies inside the Bonferroni interval, and otherwise the latter."""
    found = usual if usual is not None and all(end in bonferroni for end in usual.pieces[0]) else bonferroni
    return replace(found, kind="hybrid")


def _hybrid(study: Study, finding: Finding) -> Inversion:
    outer, estimate, error = bonferroni_sets(study, finding.method), finding.estimate, finding.std_error
    return lambda level: hybrid_set(
        outer(level), None if estimate is None or error is None else wald_interval(estimate, error, level)
    )


def sets_of(method: str, is_point: bool) -> dict[str, SetMaker]:
    """Return a method's kinds of set."""
    projected = projected_sets(_PROJECTORS[method])
    own = (
        projected | {"hybrid": _hybrid} if is_point else {"default": _for_bounds, "projection": projected["projection"]}
    )
    return own | {"bonferroni": lambda study, _: bonferroni_sets(study, method)}
