"""Ura's bounds on the LATE, and their confidence sets."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

import numpy as np

from identkit.core.arrays import ZERO
from identkit.core.display import number
from identkit.core.errors import NotApplicable, UndecidedError
from identkit.findings.finding import LATE, Finding
from identkit.findings.limits import Range
from identkit.findings.method import Method, SetMaker, Uses
from identkit.findings.sensitivity import with_bounds
from identkit.findings.study import Study
from identkit.inference.faces import Faces
from identkit.inference.inversion import Inversion, Tested
from identkit.inference.sets import ConfidenceSet
from identkit.models import ura
from identkit.models.baseline.method import anderson_rubin
from identkit.models.rate_ranges import RateRanges
from identkit.models.ura import bounds, inference, noise
from identkit.models.ura.cells import Table, table_for
from identkit.models.ura.ordered import Ordered, ordered_for
from identkit.moments.summary import Summary
from identkit.numeric.hypothesis import HypothesisTest

SOURCE = "Ura (2018)"
Result = TypeVar("Result")
Step = Callable[[Study, Finding], Result]


def _table(study: Study, method: str) -> Table:
    return table_for(study, use_report=method != "ura-outcome-only", use_measurements=method == "ura")


def _described(study: Study, finding: Finding) -> tuple[Finding, Table]:
    table = _table(study, finding.method)
    distance = bounds.total_variation(table.counts)
    finding = replace(finding, parameters={"itt": table.itt, "total_variation": distance}).noting(*table.notes)
    if not table.is_direction_clear:
        finding = finding.noting(
            "The data do not show clearly which value encourages treatment, so the confidence set allows either. "
            "Name it with encouraged_by if you know."
        )
    if table.is_direction_contradicted:
        finding = finding.noting(
            f"Warning: the value named by encouraged_by lowers the share who report treatment, by "
            f"{number(-table.first_stage)}. If it does not raise true treatment, the sign is wrong."
        )
    if distance < ZERO:
        finding = finding.noting("The instrument changes nothing in this table, so there may be no compliers at all.")
    elif table.noise > distance / 3:
        finding = finding.noting(
            f"Warning: sampling noise alone would give a distance of about {number(table.noise)}, against the "
            f"{number(distance)} found, so the plug-in bounds may be falsely tight. Use fewer bins, and the set."
        )
    return finding, table


def _limited(study: Study) -> Faces:
    return noise.limited(_table(study, "ura"))


def _ranges(study: Study) -> list[RateRanges]:
    return noise.nondifferential_ranges(_table(study, "ura-nondifferential"))


def _ura(study: Study, finding: Finding) -> Finding:
    finding, table = _described(study, finding)
    finding = replace(finding, shifts=table.shifts)
    shares = cache(partial(bounds.complier_shares, table.counts))
    corrected: Range | None = noise.corrected_distance(table), 1.0
    if study.limits:
        with suppress(NotApplicable, UndecidedError):  # The bounds without the limits are then still valid.
            corrected = study.once(_limited).corrected(shares(study.limits))
    finding = with_bounds(
        study,
        finding,
        lambda limits: bounds.late_bounds(table.itt, shares(limits)),
        bounds.late_bounds(table.itt, corrected),
    )
    if study.limits and study.options.interval != "none":
        finding = finding.noting(
            "The confidence set does not use the ranges for the rates, so it is wider than need be."
        )
    if finding.bounds is not None and table.first_stage > ZERO and table.itt:
        wald = table.itt / table.first_stage
        is_inside = finding.bounds[0] - 1e-9 * abs(wald) <= wald <= finding.bounds[1] + 1e-9 * abs(wald)
        finding = replace(finding, parameters={**finding.parameters, "wald": wald}).noting(
            f"The Wald ratio, {number(wald)}, is {'inside' if is_inside else 'outside'} the plug-in bounds (Lemma 5)."
        )
    return finding


def _outcome_only(study: Study, finding: Finding) -> Finding:
    finding, table = _described(study, finding)
    plain, corrected = (
        bounds.late_bounds(table.itt, (least, 1.0))
        for least in (bounds.total_variation(table.counts), noise.corrected_distance(table))
    )
    return replace(finding, bounds=plain, corrected_bounds=corrected)


def _nondifferential(study: Study, finding: Finding) -> Finding:
    finding, table = _described(study, finding)
    finding = with_bounds(
        study,
        finding,
        lambda limits: bounds.late_bounds(table.itt, bounds.nondifferential_shares(table.counts, limits)),
        bounds.late_bounds(table.itt, noise.corrected_nondifferential_shares(table, study.once(_ranges))),
    )
    if len(table.counts) > 1:
        return finding.noting("Each covariate cell has its own rates. The confidence set does not use them.")
    if study.moments.adjustment.is_adjusted:
        finding = finding.noting("It takes the rates not to vary with the covariates.")
    if finding.bounds is not None and math.isfinite(sum(finding.bounds)):
        ranges = bounds.nondifferential_rates(bounds.cell_densities(table.counts.clip(0))[1][0])
        ends = {f"alpha{k}_{end}": r[j] for k, r in enumerate(ranges) if r for j, end in enumerate(("min", "max"))}
        finding = replace(finding, parameters={**finding.parameters, **ends})
    return finding


def _bootstrap(study: Study) -> inference.Bootstrap:
    return inference.Bootstrap(study.seed, study.options.moment_selection, study.moments.reference)


def _multiplier(study: Study, finding: Finding, union: bool = False) -> Tested:
    return bootstrap_sets(study, _table(study, finding.method), union)


def bootstrap_sets(study: Study, table: Table, union: bool = False) -> Tested:
    """Make Ura's confidence sets from a table."""
    effects, plain = table.contrasts, _plain_summary(table)
    is_small = np.count_nonzero(effects.occupied) <= inference.MAX_ENUMERATED
    if union and (not is_small or plain is None):
        raise NotApplicable("The union over the propensity needs few cells, one set of rates, and no known propensity.")
    halves = [] if is_small else table.halves
    # The h that the papers' Wald ratio uses: the report, or failing that, whether the outcome is in the top half.
    inner = table.counts[0, 0].size
    fixed = np.tile((np.arange(inner) >= inner / 2) - 0.5, len(table.counts))

    def inversion(level: float) -> ConfidenceSet:
        if union and plain is not None:
            kind, pieces = "bonferroni", inference.union_over_propensity(plain, 1 - level, _bootstrap(study))
        elif is_small:
            kind, pieces = "bootstrap", inference.enumerated(effects, 1 - level, _bootstrap(study))
        else:
            kind, pieces = (
                "cross-fitted",
                inference.cross_fitted(effects, halves, fixed, 1 - level, study.moments.reference),
            )
        pieces += [] if table.is_direction_clear else [(-high, -low) for low, high in pieces]
        return ConfidenceSet.union(((table.scale * a, table.scale * b) for a, b in pieces), level, kind)

    def accepts(value: float, level: float) -> bool:
        if union or not is_small:
            return False
        return inference.full_test(effects, 1 - level, _bootstrap(study))(
            abs(value) / table.scale, 1 if value >= 0 else -1
        )

    return Tested(inversion, accepts)


def _plain_summary(table: Table) -> Summary | None:
    """Return the table's summary if it has one set of rates, and nothing known to divide by."""
    return table.summary if len(table.counts) == 1 and table.chances is None else None


def _scaled_wald(study: Study, finding: Finding) -> Inversion:
    """The LATE is Wald·(1 − α0 − α1), and Theorem 4 still holds. Each of the three gets a third of the error."""
    table = _table(study, finding.method)
    if (plain := _plain_summary(table)) is None:
        return _multiplier(study, finding)
    ratio, general = anderson_rubin(study, finding), _multiplier(study, finding)
    summary = plain.keep([1, 2, 3])
    directions = [summary] if table.is_direction_clear else [summary, summary.recode(0, [1, 0])]

    def scaled(level: float) -> ConfidenceSet:
        size = (1 - level) / 3
        ranges = (inference.nondifferential_sums(item, size, _bootstrap(study), study.limits) for item in directions)
        return ratio(1 - size).times(((1 - high, 1 - low) for low, high in filter(None, ranges)), level, "bootstrap")

    return Tested(
        lambda level: scaled(level).intersection(general(1 - (1 - level) / 3), level),
        lambda value, level: general.accepts(value, 1 - (1 - level) / 3) and value in scaled(level),
    )


def _either(binary: Callable[[Study, Finding], Result], ordered: Callable[[Ordered, Finding], Result]) -> Step[Result]:
    """Take one step of a method by the number of the instrument's values."""

    def step(study: Study, finding: Finding) -> Result:
        if study.column("instrument").levels == 2:
            return binary(study, finding)
        return ordered(ordered_for(study, finding.method), finding)

    return step


def _limits_test(study: Study, finding: Finding) -> HypothesisTest | None:
    return study.once(_limited).assumptions() if study.limits and finding.method == "ura" else None


def _nondifferential_test(study: Study, finding: Finding) -> HypothesisTest | None:
    return noise.nondifferential_test(_table(study, finding.method), study.once(_ranges))


_USES = Uses.WEIGHTING | Uses.FIRST_STAGE | Uses.DIRECTION
_SETS: dict[str, SetMaker] = {
    "default": _either(_multiplier, lambda ordered, _: ordered.sets()),
    "bonferroni": partial(_multiplier, union=True),
}
_TEST = _either(_limits_test, lambda ordered, _: ordered.assumptions())
_OUTCOME_ONLY_MODEL = ura.declare_outcome_only()
_URA_MODEL = ura.declare()
_NONDIFFERENTIAL_MODEL = ura.declare_nondifferential()
OUTCOME_ONLY = Method(
    name="ura-outcome-only",
    estimand=LATE,
    source=f"{SOURCE}, Theorem 11",
    assumptions=_OUTCOME_ONLY_MODEL.labels,
    run=_either(_outcome_only, Ordered.bounded),
    test=_TEST,
    sets=_SETS,
    uses=_USES,
    averaged=None,
    declaration=_OUTCOME_ONLY_MODEL,
)
URA = Method(
    name="ura",
    estimand=LATE,
    source=f"{SOURCE}, Theorems 4, 7 and 9",
    assumptions=_URA_MODEL.labels,
    run=_either(_ura, Ordered.bounded),
    sets=_SETS,
    test=_TEST,
    within=(OUTCOME_ONLY,),
    uses=_USES | Uses.LIMITS | Uses.CURVE | Uses.MEASUREMENTS,
    averaged=None,
    declaration=_URA_MODEL,
)
NONDIFFERENTIAL = Method(
    name="ura-nondifferential",
    estimand=LATE,
    source=f"{SOURCE}, Theorem 24, as corrected",
    assumptions=_NONDIFFERENTIAL_MODEL.labels,
    run=_either(_nondifferential, Ordered.nondifferential),
    sets={"default": _either(_scaled_wald, lambda ordered, _: ordered.nondifferential_sets())},
    test=_either(_nondifferential_test, lambda ordered, _: ordered.nondifferential_test()),
    within=(OUTCOME_ONLY, URA),
    uses=_USES | Uses.LIMITS | Uses.CURVE,
    averaged=None,
    declaration=_NONDIFFERENTIAL_MODEL,
)
