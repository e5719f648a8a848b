"""Run a method with covariates: in each cell of them, with a linear control, or semiparametrically."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from identkit.core.arrays import Array
from identkit.core.status import Status
from identkit.data.columns import Coded
from identkit.findings.controls import NotApplicable
from identkit.findings.finding import Cell, Estimand, Finding
from identkit.findings.method import WEAK_F, Method, wald
from identkit.findings.study import Study
from identkit.inference.inversion import Inversion
from identkit.inference.sets import ConfidenceSet

THIN = 100
"""A cell with fewer rows is reported."""


def run(method: Method, study: Study) -> Finding:
    """Run a method, adjusting for the covariates if there are any."""
    if study.sample.covariates is None:
        if study.is_reweighted and method.pooled is not None:
            return method.refusal("It cannot use a propensity. Give the covariates that the propensity depends on.")
        return method(study)
    method = replace(method, assumptions=(*method.assumptions, "all given the covariates"))
    if study.covariate_cells is None:
        return method(study) if method.pooled is None else method.pooled(method, study)
    cells = ByCell(method, study, study.covariate_cells)
    if method.pooled is None:  # It adjusts for covariates itself, so the cells are shown beside it.
        finding = method(study)
        return finding if finding.status is Status.NOT_APPLICABLE else cells.shown(finding)
    sets = {kind: partial(cells.sets, kind) for kind in method.sets} | ({"wald": wald} if "wald" in method.sets else {})
    return replace(method, run=cells.aggregate, sets=sets, uses=method.uses - {"curve"})(study)


@dataclass(frozen=True)
class ByCell:
    """One method in each cell of discrete covariates."""

    method: Method
    study: Study
    column: Coded

    @cached_property
    def studies(self) -> list[Study]:
        study = self.study
        options = replace(
            study.options, interval="none", null=None, sensitivity=False, breakdown=None, joint_region=False
        )
        parts = (study.sample.within(self.column.codes == code) for code in range(self.column.levels))
        return study.shared("cells", lambda: [Study(part, options, study.order) for part in parts])

    @cached_property
    def shares(self) -> Array:
        return np.bincount(self.column.codes, self.study.sample.sampling.shares)

    @cached_property
    def findings(self) -> list[Finding]:
        return [self._in_cell(study) for study in self.studies]

    def _in_cell(self, study: Study) -> Finding:
        if not np.ptp(study.outcome):
            return self.method.refusal("The outcome does not vary.")
        if study.sample.sampling.units < 2:
            return self.method.refusal("There is one cluster, so nothing shows the sampling error.")
        return self.method(study)

    @cached_property
    def _first_stages(self) -> Array | None:
        """Each cell's effect of a binary instrument on the report; None if some cell has none."""
        instruments = [study.sample.columns.get("instrument") for study in (self.study, *self.studies)]
        columns = [*instruments, *(study.sample.columns["treatment"] for study in self.studies)]
        if any(column is None or column.levels != 2 for column in columns):
            return None
        return np.array([study.take_up[1] - study.take_up[0] for study in self.studies])

    @cached_property
    def _has_defiers(self) -> bool:
        if self._first_stages is None:
            return False
        is_clear = [study.first_stage_f > WEAK_F for study in self.studies]
        return len(set(np.sign(self._first_stages[is_clear]))) > 1

    def shown(self, finding: Finding) -> Finding:
        """Add the conditional results to a finding."""
        rows = zip(self.studies, self.findings, self.shares, strict=True)
        cells = tuple(
            Cell(self.column.describe(code), study.sample.n, float(share), f.status, f.estimate, f.std_error, f.bounds)
            for code, (study, f, share) in enumerate(rows)
        )
        finding = replace(finding, cells=cells)
        if thin := [f"{cell.cell} ({cell.n} rows)" for cell in cells if cell.n < THIN]:
            finding = finding.noting(f"Thin cells: {'; '.join(thin)}.")
        if self._has_defiers and "instrument" in self.method.uses and self.method.pooled is None:
            return finding.noting(
                "Warning: the instrument moves treatment up in some cells and down in others, so it is not monotone "
                "and the overall result is not valid. Use the cells' results, or recode it within them."
            )
        if finding.method == "iv" and self._first_stages is not None and all(c.estimate is not None for c in cells):
            weights = self.shares * self._first_stages
            if weights.sum():
                value = float(weights @ [cell.estimate or 0 for cell in cells] / weights.sum())
                finding = replace(finding, parameters={**finding.parameters, "complier_weighted": value})
        return finding

    def aggregate(self, _: Study, finding: Finding) -> Finding:
        """Average the cells' results: by their shares of compliers for a LATE, and of people otherwise."""
        finding, found = self.shown(finding), self.findings
        order = [Status.OK, Status.INADMISSIBLE, Status.NO_SOLUTION, Status.REJECTED, Status.NOT_APPLICABLE]
        worst = max(found, key=lambda item: order.index(item.status))
        if worst.status is Status.NOT_APPLICABLE and all(item.notes == worst.notes for item in found):
            return self.method.refusal(*worst.notes)
        by = "compliers" if finding.estimand is Estimand.LATE else "people"
        finding = replace(finding, status=worst.status).noting(
            f"It runs in each of {len(found)} covariate cells, with its own error rates, and averages by share of {by}."
        )
        if any(study.sample.sampling.warnings for study in self.studies):
            finding = finding.noting(
                'Warning: some cells have few clusters, so the set is too narrow. Use adjust="pooled".'
            )
        if worst.status is not Status.OK:
            where = self.column.describe(next(k for k, item in enumerate(found) if item is worst))
            finding = finding.noting(
                f'Where {where}: {" ".join(worst.notes[:2])} To pool the cells, use adjust="pooled".'
            )
        if all(item.bounds is not None for item in found):
            low, high = self.shares @ np.array([item.bounds for item in found])
            return replace(finding, bounds=(float(low), float(high)))
        if any(item.estimate is None for item in found):
            return finding
        value, error = self._average()
        rates = {
            name: float(self.shares @ [item.parameters[name] for item in found])
            for name in ("alpha0", "alpha1")
            if all(name in item.parameters for item in found)
        }
        return replace(finding, estimate=value, std_error=error, parameters=rates)

    def _average(self) -> tuple[float, float | None]:
        values, weights = np.array([item.estimate for item in self.findings]), np.ones(len(self.shares))
        errors = np.array([item.std_error for item in self.findings], dtype=float)
        if self.method.estimand is Estimand.LATE:
            shifts = np.array([item.parameters["first_stage"] for item in self.findings])
            weights = np.abs(shifts)
        value = float(self.shares @ (weights * values) / (self.shares @ weights))
        if self.method.estimand is Estimand.LATE:  # The weights are estimated too.
            pair = ["late", "first_stage"]
            gradients = np.column_stack([weights, np.sign(shifts) * (values - value)])
            covs = (study.shared("yanagi", lambda: None).cov.loc[pair, pair].to_numpy() for study in self.studies)
            errors = np.sqrt([g @ cov @ g for g, cov in zip(gradients, covs, strict=True)])
        sampling, parts = self.study.sample.sampling, self.shares * errors
        between = sampling.covariance((weights * (values - value))[self.column.codes, None])[0, 0]
        # Clusters can span cells. The cells' errors may then be correlated, at worst perfectly.
        error = np.sqrt(parts @ parts + between) if sampling.clusters is None else parts.sum() + np.sqrt(between)
        return value, None if np.isnan(error) else float(error / (self.shares @ weights))

    def sets(self, kind: str, _: Study, finding: Finding) -> Inversion:
        """Join the cells' sets by Bonferroni's bound. A LATE's weights are unknown, so it may be any cell's."""
        makers: list[Callable[[float], ConfidenceSet]] = [
            self.method.sets[kind](study, found) for study, found in zip(self.studies, self.findings, strict=True)
        ]

        def inversion(level: float) -> ConfidenceSet:
            sets = [make(1 - (1 - level) / len(makers)) for make in makers]
            name = f"{sets[0].kind}, by cell"
            if any(found.is_empty for found in sets):
                return ConfidenceSet((), level, name)
            ends = np.array([(found.pieces[0][0], found.pieces[-1][1]) for found in sets])
            piece = (ends.min(), ends.max()) if finding.estimand is Estimand.LATE else tuple(self.shares @ ends)
            return ConfidenceSet.union([piece], level, name)

        return inversion


def linear_control(method: Method, study: Study) -> Finding:
    """Run a constant-effect method on the outcome less a linear term in the covariates."""
    assumed = (
        "the covariates shift the outcome linearly, and change neither the effect, the rates nor the error's moments"
    )
    method = replace(method, assumptions=(*method.assumptions[:-1], assumed))
    try:
        study.column("instrument")
        finding = method(study.shared("residual", study.residual))
        return finding.noting("It has no use for the model of the propensity.") if study.is_reweighted else finding
    except NotApplicable as reason:
        return method.refusal(str(reason))
