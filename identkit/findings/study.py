"""A sample with its options, reduced once and shared by all methods."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from identkit.core.arrays import Array
from identkit.core.errors import OptionError
from identkit.data.columns import Coded
from identkit.data.sample import Sample
from identkit.findings.controls import Controls, NotApplicable, ReducedForms
from identkit.findings.limits import Limits
from identkit.findings.reweighting import Reweighting
from identkit.inference.projection import Inequalities, Projection
from identkit.models.misreporting import alpha0, alpha1
from identkit.moments.sorted_cells import SortedCell, sort_cells
from identkit.moments.summary import Summary
from identkit.numeric.estimate import Estimate, estimate_from_summary
from identkit.numeric.linear import ZERO, Slope, first_stage_f, group_means, two_stage
from identkit.symbolic.language.model import Model

_ROLES = {"T": "treatment", "z": "instrument", "v": "auxiliary"}
AUTO_CELLS = 20
"""Discrete covariates with up to this many combinations are taken cell by cell, unless `adjust` says otherwise."""
MAX_COVARIATE_CELLS = 200


def by_take_up(summary: Summary) -> Summary:
    """Order the values of a summary's first variable by the share who report treatment, its last."""
    counts = summary.counts.reshape(len(summary.counts), -1, 2).sum(axis=1)
    return summary.recode(0, np.argsort(np.argsort(counts[:, 1] / counts.sum(axis=1), kind="stable")))


@dataclass(frozen=True)
class Options:
    """What the user asked for, checked."""

    level: float = 0.95
    interval: str = "default"
    bins: int | None = None
    limits: Limits = field(default_factory=Limits)
    sensitivity: bool = False
    breakdown: float | None = None
    seed: int = 0
    null: float | None = None
    joint_region: bool = False
    propensity: float | str | None = None
    """The known chance of the instrument's second value, "linear" or "logit"."""
    adjust: str = "auto"
    encouraged_by: str | None = None
    moment_selection: bool = True
    centred: bool = True
    """Whether the test of the rates centres the outcome. The paper's does not, and so depends on its origin."""


@dataclass(frozen=True)
class Study:
    """What the methods work from."""

    sample: Sample
    options: Options
    order: int
    """The highest moment that any chosen method needs."""
    controlled: Controls | None = None
    """If the outcome is what a linear term in covariates leaves, the regressions that found the term."""

    @property
    def is_simple(self) -> bool:
        """Whether the outcomes are a simple random sample, with nothing estimated beforehand."""
        return self.sample.sampling.is_simple and self.controlled is None

    @property
    def outcome(self) -> Array:
        assert self.sample.outcome is not None
        return self.sample.outcome

    def column(self, role: str) -> Coded:
        """Return the column in a role, which the method cannot do without."""
        if role not in self.sample.columns:
            raise NotApplicable(f"It needs an {role} variable, and none was given.")
        if self.sample.columns[role].levels < 2:
            raise NotApplicable(f"The {role} {self.sample.columns[role].name} does not vary.")
        return self.sample.columns[role]

    def binary_instrument(self) -> Coded:
        """Return the instrument, which the method needs to have two values."""
        column = self.column("instrument")
        if column.levels != 2:
            raise NotApplicable(
                f"It compares two values of the instrument, and {column.name} has {column.levels}. "
                "Keep two of them, or group them into two."
            )
        return column

    @cached_property
    def _summary(self) -> Summary:
        columns = list(self.sample.columns.values())
        if self.controlled is not None:
            return self.controlled.residual_summary(columns, self.order)
        return self.sample.summarize(columns, self.order)

    def summary(self, *roles: str, order: int = 1) -> Summary:
        """Return the cell summary by the columns in some roles."""
        for role in roles:
            self.column(role)
        return self._summary.keep([list(self.sample.columns).index(role) for role in roles], order)

    @cached_property
    def has_binary_outcome(self) -> bool:
        outcome = self.outcome if self.controlled is None else self.controlled.sample.outcome
        assert outcome is not None
        return bool(np.isin(outcome, (outcome.min(), outcome.max())).all())

    @cached_property
    def take_up(self) -> Array:
        """The share who report treatment at each value of the instrument."""
        return group_means(self.summary("instrument", "treatment"), np.arange(2), 0)

    @cached_property
    def wald(self) -> Slope:
        """The IV estimate, which the method needs to exist."""
        self.column("instrument")
        if self.is_reweighted:
            return self.reweighting.reduced_forms.ratio
        if self.controls is not None:
            return self.controls.wald
        slope = two_stage(self.summary("instrument", "treatment"), regressor=1, instrument=0)
        if slope is None:
            raise NotApplicable(
                f"There is no first stage: the share who report treatment is {self.take_up[0]:.3f} "
                f"at every value of {self.column('instrument').name}."
            )
        return slope

    @cached_property
    def itt(self) -> Slope:
        """The mean outcome at the instrument's second value, less that at its first."""
        self.binary_instrument()
        if self.is_reweighted:
            return self.reweighting.reduced_forms.itt
        if self.controls is not None:
            return self.controls.least_squares("instrument")
        summary = self.summary("instrument")
        slope = two_stage(summary, regressor=0, instrument=0)
        assert slope is not None
        return replace(slope, estimate=0.0) if abs(slope.estimate) < ZERO * summary.scale else slope

    @cached_property
    def sorted_cells(self) -> list[tuple[SortedCell, SortedCell]]:
        """The standardized outcome where T = 0 and where T = 1, at each value of the instrument."""
        columns = [self.column("instrument"), self.column("treatment")]
        origin = self._summary.centre if self.options.centred else 0.0
        cells = sort_cells(self.outcome, columns, origin, self._summary.scale, self.sample.sampling.mass)
        return list(zip(cells[::2], cells[1::2], strict=True))

    @cached_property
    def covariate_cells(self) -> Coded | None:
        """The combinations of the covariates, if the methods are to take them one by one."""
        covariates, adjust = self.sample.covariates, self.options.adjust
        if covariates is None or adjust == "pooled":
            return None
        cells = None if self.is_reweighted else covariates.cells
        if adjust == "cells" and (cells is None or cells.levels > MAX_COVARIATE_CELLS):
            raise OptionError(
                f'adjust="cells" needs discrete covariates with up to {MAX_COVARIATE_CELLS} combinations, and no '
                "model of the propensity. A number with over 10 values is continuous: group it, or write C(name)."
            )
        return cells if cells is not None and (adjust == "cells" or cells.levels <= AUTO_CELLS) else None

    @property
    def is_reweighted(self) -> bool:
        """Whether the user chose a model of the propensity, or gave its values."""
        return isinstance(self.options.propensity, str) or self.sample.propensity is not None

    @property
    def is_pooled(self) -> bool:
        return self.is_reweighted or (self.sample.covariates is not None and self.covariate_cells is None)

    @cached_property
    def controls(self) -> Controls | None:
        return None if self.sample.covariates is None else Controls(self.sample)

    @cached_property
    def reweighting(self) -> Reweighting:
        self.binary_instrument()
        return Reweighting(self.sample, self.options.propensity, self.options.seed)

    @property
    def reduced_forms(self) -> ReducedForms | None:
        """The instrument's effects, if they are adjusted for covariates."""
        if self.is_reweighted:
            return self.reweighting.reduced_forms
        return None if self.controls is None else self.controls.reduced_forms

    def residual(self) -> "Study":
        """Return the study of the outcome less a linear term in the covariates."""
        assert self.controls is not None
        sample = replace(self.sample, outcome=self.controls.residual_outcome, covariates=None, propensity=None)
        options = replace(self.options, propensity=None) if self.is_reweighted else self.options
        return Study(sample, options, self.order, self.controls)

    def limited(self, model: Model) -> Model:
        """Add the user's limits on the error rates to a model."""
        return model.assuming(*self.options.limits.assumptions(alpha0, alpha1)) if self.options.limits else model

    def _for_data(self, model: Model, limited: bool) -> tuple[Model, Summary, list[Coded]]:
        roles = [_ROLES[variable.name] for variable in model.observed]
        columns = list(map(self.column, roles))
        model = model.with_levels(**{v.name: c.levels for v, c in zip(model.observed, columns, strict=True)})
        return self.limited(model) if limited else model, self.summary(*roles, order=model.order), columns

    def fit(self, model: Model, limited: bool = True) -> Estimate:
        """Estimate a model whose observed variables are named T, z and v."""
        return estimate_from_summary(*self._for_data(model, limited))

    def projection(
        self, model: Model, kind: str, extra: Inequalities | None = None, limited: bool = True
    ) -> Projection:
        """Return the robust confidence sets of such a model."""
        model, summary, _ = self._for_data(model, limited)
        # The moments compare each value with the first, so order the values by the data and not by their codes.
        if "v" in [variable.name for variable in model.observed]:
            sizes = summary.sums.sum(axis=0)[:, :, 0]
            summary = summary.recode(1, np.argsort(np.lexsort([sizes[:, 1], -sizes.sum(axis=1)])))
        return Projection(model, by_take_up(summary), kind, extra)

    @cached_property
    def first_stage_f(self) -> float:
        """The robust F statistic of the instrument's effect on the report."""
        if (forms := self.controlled.reduced_forms if self.controlled else self.reduced_forms) is not None:
            return forms.first_stage_f
        return first_stage_f(self.summary("instrument", "treatment"))

    @cached_property
    def _shared(self) -> dict[Hashable, Any]:
        return {}

    def shared(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """Return what `make` returns, calling it only the first time for each key."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    @cached_property
    def requests(self) -> dict[str, str]:
        """Words for each optional input that was given, so that a method which cannot use it can say so."""
        options = self.options
        asked = {
            "limits": ("the ranges for the error rates", options.limits),
            "curve": ("a breakdown point", options.breakdown is not None),
            "measurements": ("the further measurements", self.sample.measurements),
            "propensity": ("the model of the propensity", self.is_reweighted),
            "ura": (
                "the options for Ura's bounds",
                isinstance(options.propensity, float)
                or options.encouraged_by is not None
                or not options.moment_selection,
            ),
        }
        return {name: text for name, (text, is_given) in asked.items() if is_given}
