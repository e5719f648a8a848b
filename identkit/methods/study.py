"""A sample with its options, reduced once and shared by all methods."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identkit.core.arrays import Array
from identkit.core.status import Status
from identkit.data.columns import Coded
from identkit.data.sample import Sample
from identkit.data.summary import Summary, summarize
from identkit.inference.sets import wald_interval
from identkit.numeric.estimate import Estimate, estimate_from_summary
from identkit.numeric.linear import ZERO, Slope, group_means, two_stage
from identkit.report.finding import Estimand, Finding
from identkit.symbolic.model import Model

_ROLES = {"T": "treatment", "z": "instrument", "v": "auxiliary"}


class NotApplicable(Exception):
    """The data lack what a method needs. The message says what."""


@dataclass(frozen=True)
class Study:
    """What the methods work from."""

    sample: Sample
    level: float
    interval: str
    bins: int | None

    @property
    def outcome(self) -> Array:
        assert self.sample.outcome is not None
        return self.sample.outcome

    def column(self, role: str) -> Coded:
        """Return the column in a role, which the method cannot do without."""
        if role not in self.sample.columns:
            raise NotApplicable(f"It needs an {role} variable, and none was given.")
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
        return summarize(self.outcome, list(self.sample.columns.values()), 3)

    def summary(self, *roles: str, order: int = 1) -> Summary:
        """Return the cell summary by the columns in some roles."""
        for role in roles:
            self.column(role)
        return self._summary.keep([list(self.sample.columns).index(role) for role in roles], order)

    @cached_property
    def has_binary_outcome(self) -> bool:
        return bool(np.isin(self.outcome, (self.outcome.min(), self.outcome.max())).all())

    @cached_property
    def take_up(self) -> Array:
        """The share who report treatment at each value of the instrument."""
        return group_means(self.summary("instrument", "treatment"), np.arange(2), 0)

    @cached_property
    def wald(self) -> Slope:
        """The IV estimate, which the method needs to exist."""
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
        summary = self.summary("instrument")
        slope = two_stage(summary, regressor=0, instrument=0)
        assert slope is not None
        return replace(slope, estimate=0.0) if abs(slope.estimate) < ZERO * summary.scale else slope

    def fit(self, model: Model) -> Estimate:
        """Estimate a model whose observed variables are named T, z and v."""
        roles = [_ROLES[variable.name] for variable in model.observed]
        columns = list(map(self.column, roles))
        model = model.with_levels(**{v.name: c.levels for v, c in zip(model.observed, columns, strict=True)})
        return estimate_from_summary(model, self.summary(*roles, order=model.order), columns)


@dataclass(frozen=True)
class Method:
    """A method's name, what it is about and what it assumes, and the function that runs it."""

    name: str
    estimand: Estimand
    source: str
    assumptions: tuple[str, ...]
    run: Callable[[Study, Finding], Finding]

    def __call__(self, study: Study) -> Finding:
        blank = Finding(self.name, self.estimand, self.assumptions, self.source)
        try:
            finding = self.run(study, blank)
        except NotApplicable as reason:
            return replace(blank, status=Status.NOT_APPLICABLE).noting(str(reason))
        if study.interval == "none" or finding.estimate is None or finding.std_error is None:
            return finding
        finding = replace(finding, confidence_set=wald_interval(finding.estimate, finding.std_error, study.level))
        if study.interval not in ("default", "wald"):
            finding = finding.noting(f"It has no {study.interval} interval, so the set shown is its default.")
        return finding


def with_estimate(finding: Finding, estimate: Estimate) -> Finding:
    """Fill a finding in from a GMM estimate."""
    return replace(
        finding,
        status=estimate.status,
        estimate=estimate.estimate,
        std_error=estimate.std_error,
        parameters=estimate.to_dict()["parameters"],
        std_errors=estimate.to_dict()["std_errors"],
        best_fit=estimate.best_fit,
        tests={**finding.tests, **({"overidentification": estimate.j_test} if estimate.j_test else {})},
    ).noting(*estimate.notes)
