"""Ura's bounds on the LATE."""

import math
from dataclasses import dataclass, replace

import numpy as np

from identkit.core.arrays import Array
from identkit.core.display import number
from identkit.data.bins import binned, default_bins, tabulate
from identkit.data.columns import Coded, combine
from identkit.methods.sensitivity import with_bounds
from identkit.methods.study import Method, NotApplicable, Study
from identkit.models import ura
from identkit.models.limits import Limits
from identkit.models.ura import bounds
from identkit.numeric.linear import ZERO
from identkit.report.finding import Estimand, Finding

SOURCE = "Ura (2018)"
MAX_CELLS = 100_000


@dataclass(frozen=True)
class Table:
    """Counts by covariate cell, instrument, report and the rest, with z = 1 the value that encourages treatment."""

    counts: Array
    itt: float
    first_stage: float
    note: str


def _table(study: Study, use_report: bool, use_measurements: bool) -> Table:
    instrument, treatment, n = study.binary_instrument(), study.column("treatment"), study.sample.n
    bins = study.options.bins or default_bins(n)
    outcome = binned("outcome", study.outcome, bins)
    extra = [
        item if isinstance(item, Coded) else binned(name, item, max(2, bins // 2))
        for name, item in (study.sample.measurements.items() if use_measurements else ())
    ]
    cells, rest = study.covariate_cells, combine([outcome, *extra], n)
    if 4 * cells.levels * rest.levels > MAX_CELLS:
        raise NotApplicable(
            f"Its table would have over {MAX_CELLS:,} cells. Use fewer bins, covariates or measurements."
        )
    counts = tabulate([cells, instrument, treatment, rest])
    sizes = counts.sum(axis=(2, 3))
    if not sizes.all():
        raise NotApplicable(
            f"The instrument does not vary where {cells.describe(int(np.argmin(sizes.min(axis=1))))}. "
            "Merge that cell with another, or drop its rows."
        )
    weights, centred = sizes.sum(axis=1) / sizes.sum(), study.outcome - study.outcome.mean()
    itt, first_stage = (
        float(weights @ np.diff(sums / sizes)[:, 0])
        for sums in (tabulate([cells, instrument], centred), counts[:, :, 1].sum(axis=2))
    )
    # Monotonicity has a direction. Taking it from the first stage makes the coding of z irrelevant.
    pushes = int(first_stage > -ZERO)
    if not pushes:
        counts, itt, first_stage = counts[:, ::-1], -itt, -first_stage
    crossed = "".join(f", crossed with {item.name}" for item in extra)
    return Table(
        counts if use_report else counts.sum(axis=2, keepdims=True),
        0.0 if abs(itt) < ZERO * centred.std() else itt,
        first_stage,
        f"It uses {outcome.levels} outcome bins{crossed}, "
        f"and takes {instrument.describe(pushes)} to encourage treatment.",
    )


def _described(finding: Finding, table: Table) -> Finding:
    distance, noise = bounds.total_variation(table.counts), bounds.noise_distance(table.counts)
    finding = replace(finding, parameters={"itt": table.itt, "total_variation": distance}).noting(table.note)
    if distance < ZERO:
        return finding.noting("The instrument changes nothing in this table, so there may be no compliers at all.")
    if noise > distance / 3:
        return finding.noting(
            f"Warning: sampling noise alone would give a distance of about {number(noise)}, against the "
            f"{number(distance)} found, so these bounds may be falsely tight. Use fewer bins, and the confidence set."
        )
    return finding


def _ura(study: Study, finding: Finding) -> Finding:
    table = _table(study, use_report=True, use_measurements=True)
    finding = _described(finding, table)
    finding = with_bounds(
        study, finding, lambda limits: bounds.late_bounds(table.itt, bounds.complier_shares(table.counts, limits))
    )
    if finding.bounds is not None and table.first_stage > ZERO and table.itt:
        wald = table.itt / table.first_stage
        is_inside = finding.bounds[0] - 1e-9 * abs(wald) <= wald <= finding.bounds[1] + 1e-9 * abs(wald)
        finding = replace(finding, parameters={**finding.parameters, "wald": wald}).noting(
            f"The Wald ratio, {number(wald)}, is {'inside' if is_inside else 'outside'} these bounds (Lemma 5)."
        )
    return finding


def _outcome_only(study: Study, finding: Finding) -> Finding:
    table = _table(study, use_report=False, use_measurements=False)
    shares = bounds.complier_shares(table.counts, Limits())
    return replace(_described(finding, table), bounds=bounds.late_bounds(table.itt, shares))


def _nondifferential(study: Study, finding: Finding) -> Finding:
    table = _table(study, use_report=True, use_measurements=False)
    finding = _described(finding, table)
    finding = with_bounds(
        study,
        finding,
        lambda limits: bounds.late_bounds(table.itt, bounds.nondifferential_shares(table.counts, limits)),
    )
    if finding.bounds is not None and len(table.counts) == 1 and math.isfinite(sum(finding.bounds)):
        ranges = bounds.nondifferential_rates(table.counts[0] / table.counts[0].sum(axis=(1, 2), keepdims=True))
        ends = {f"alpha{k}_{end}": r[j] for k, r in enumerate(ranges) if r for j, end in enumerate(("min", "max"))}
        finding = replace(finding, parameters={**finding.parameters, **ends})
    return finding


URA = Method(
    "ura",
    Estimand.LATE,
    f"{SOURCE}, Theorems 4, 7 and 9",
    ura.declare().labels,
    _ura,
    1,
    {"limits", "curve", "covariates", "measurements"},
)
OUTCOME_ONLY = Method(
    "ura-outcome-only",
    Estimand.LATE,
    f"{SOURCE}, Theorem 11",
    ura.declare_outcome_only().labels,
    _outcome_only,
    1,
    {"covariates"},
)
NONDIFFERENTIAL = Method(
    "ura-nondifferential",
    Estimand.LATE,
    f"{SOURCE}, Theorem 24, as corrected",
    ura.declare_nondifferential().labels,
    _nondifferential,
    1,
    {"limits", "curve", "covariates"},
)
