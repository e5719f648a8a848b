"""A model with the moments that it needs: the step from any study to the engine."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identkit.bounds.absent import sampled_set
from identkit.bounds.solve import Bounds, identified_set
from identkit.core.errors import DeclarationError, OptionError
from identkit.data.columns import Coded
from identkit.findings.forecast import FORECAST, SLOPE
from identkit.findings.study import ROLES, Study
from identkit.inference.projection import Inequalities, Projection
from identkit.moments.adjusted import Moments
from identkit.moments.joint import joint_summary
from identkit.moments.summary import Summary
from identkit.numeric.estimate import Estimate, estimate_from_summary
from identkit.numeric.factorized import estimate_by_distance
from identkit.symbolic import Model
from identkit.symbolic.language.statements import is_between_reals


@dataclass(frozen=True)
class Problem:
    """A model, a column for each variable that it observes, and the moments of those."""

    declared: Model
    columns: Sequence[Coded]
    moments: Moments
    reals: Sequence[Hashable] = ()
    """If the model has several outcomes, the name of each one's column."""
    is_net: bool = False
    """Whether those are taken net of the covariates."""

    @staticmethod
    def of(study: Study, model: Model, limited: bool = True, **columns: Coded) -> "Problem":
        """Bind a model's variables to the `columns` given, or else by role; and add the user's limits on the rates."""
        names = [variable.name for variable in model.observed if variable != FORECAST]
        bound = [columns[name] if name in columns else study.column(ROLES[name]) for name in names]
        return Problem(study.limits.on(model) if limited else model, bound, study.moments)

    @cached_property
    def model(self) -> Model:
        """The model with the data's numbers of values."""
        pairs = zip(self.declared.observed, self.columns, strict=False)
        return self.declared.with_levels(**{variable.name: column.levels for variable, column in pairs})

    @cached_property
    def summary(self) -> Summary:
        if self.model.is_joint:
            return joint_summary(self.moments, self.columns, self.reals, self.model.order, self.is_net)
        if FORECAST in self.model.observed:
            # If the multiple of the forecast goes by some variable, so must what the covariates do.
            by = [v for parameter in self.model.parameters if parameter.name == SLOPE for v in parameter.by]
            arms = next((c for v, c in zip(self.model.observed, self.columns, strict=False) if v in by), None)
            return self.moments.once(_with_forecast, arms, *self.columns)
        return self.moments.summary(self.columns, self.model.order)

    @cached_property
    def padded(self) -> Summary:
        """The summary that tests use, in which a thin cell has the variance of the rows that it may lack."""
        if self.model.is_joint or FORECAST in self.model.observed or not self.columns:
            return self.summary
        unseen = self.moments.unseen(self.columns, self.model.order)
        return self.summary if unseen is None else unseen.padded(self.summary)

    def estimate(self, weighting: str = "cue", *, by_distance: bool = False) -> Estimate:
        """Fit by GMM; or by minimum distance, for a model whose equations are out of reach."""
        coin = [Coded(FORECAST.name, np.zeros(0), ("0", "1"))] * (FORECAST in self.model.observed)
        fit = estimate_by_distance if by_distance else estimate_from_summary
        return fit(self.model, self.summary, [*self.columns, *coin], weighting)

    def bounds(self, bins: int | None, tolerance: float, seconds: float) -> Bounds:
        """Find the identified set."""
        check_boundable(self.model)
        if self.moments.sample.exact is not None and self.model.order > 1:
            raise OptionError("Bounds with higher moments need the rows themselves. Collect the lazy table first.")
        observed = self.moments.distribution(self.columns, bins, with_outcome=self.model.outcome is not None)
        labels = [column.labels for column in self.columns]
        solve = identified_set if self.model.sampled is None else sampled_set
        return replace(solve(self.model, observed, labels, tolerance, seconds), n=self.moments.sample.n)

    def projection(self, kind: str, extra: Inequalities | None = None, is_symmetric: bool = False) -> Projection:
        """Return the robust confidence sets of a model of a report, which is its last column.

        The moments compare each value with the first, so values are ordered by the data and not by their codes.
        Those with a forecast depend on the report's coding too. So if the model `is_symmetric` in the two reports,
        the rarer one is coded 1.
        """
        summary, report = self.padded, len(self.columns) - 1
        if is_symmetric and FORECAST in self.model.observed and np.diff(summary.keep([report]).counts)[0] > 0:
            summary = _mirrored(summary, report)
        counts = summary.keep(range(report + 1)).counts
        if report == 2:
            sizes = counts.sum(axis=0)
            summary = summary.recode(1, np.argsort(np.lexsort([sizes[:, 1], -sizes.sum(axis=1)])))
        counts = counts.reshape(len(counts), -1, 2).sum(axis=1)
        summary = summary.recode(0, np.argsort(np.argsort(counts[:, 1] / counts.sum(axis=1), kind="stable")))
        return Projection(self.model, summary, kind, extra, self.moments.reference)


def check_boundable(model: Model) -> None:
    """Refuse bounds for a model whose real variables are known only through their joint moments."""
    if model.is_joint or any(is_between_reals(statement) for _, statement in model.statements()):
        has = "observes several real variables" if model.is_joint else "has independence between real variables"
        raise DeclarationError(
            f"Sharp bounds are not available for model {model.name!r}, which {has}. Group them into discrete "
            "variables, or add assumptions until identify(model) finds the target point identified."
        )


def _mirrored(summary: Summary, report: int) -> Summary:
    """Exchange the two reports and their forecasts, and negate the outcome, which leaves an effect as it was."""
    summary = summary.recode(report, [1, 0]).recode(report + 1, [1, 0])
    assert summary.cov is not None
    signs = (-1.0) ** np.arange(summary.sums.shape[-1])
    each = np.resize(signs[: summary.order + 1], len(summary.cov))
    return replace(summary, sums=summary.sums * signs, centre=-summary.centre, cov=summary.cov * np.outer(each, each))


def _with_forecast(moments: Moments, arms: Coded | None, *columns: Coded) -> Summary:
    return moments.summary_with_forecast(columns[:-1], columns[-1], arms)
