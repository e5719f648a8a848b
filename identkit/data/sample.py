"""Bind columns to roles, dropping and counting the rows that lack a value."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from identkit.core.arrays import Array
from identkit.core.errors import DataError
from identkit.data.columns import Coded, binary_column, discrete_column, flexible_column, real_column
from identkit.data.covariates import Covariates, formula_columns, formula_variables, is_formula, split_names
from identkit.data.lookup import find_column
from identkit.data.sampling import Sampling, chance_column, cluster_column, weight_column
from identkit.moments.summary import RowSums, Summary, summarize

Kind = Literal["real", "binary", "discrete"]
Names = Sequence[Hashable] | str | None


@dataclass(frozen=True)
class Roles:
    """The columns that an analysis uses."""

    main: Mapping[str, tuple[Hashable, Kind]]
    covariates: Names = None
    measurements: Names = None
    weights: Hashable | None = None
    frequency: Hashable | None = None
    cluster: Hashable | None = None
    treated: object = None
    propensity: Hashable | None = None

    def extra(self, columns: Sequence[Hashable]) -> dict[str, Hashable]:
        """Return the column in each role beyond the main ones."""
        covariates = split_names(self.covariates, columns)
        if isinstance(self.covariates, str) and is_formula(self.covariates, columns):
            covariates = formula_variables(self.covariates, columns)
        named = {
            "weight": self.weights,
            "frequency": self.frequency,
            "cluster": self.cluster,
            "propensity": self.propensity,
        }
        return (
            {f"covariate {k}": name for k, name in enumerate(dict.fromkeys(covariates), start=1)}
            | {f"measurement {k}": name for k, name in enumerate(split_names(self.measurements, columns), start=1)}
            | {role: name for role, name in named.items() if name is not None}
        )


@dataclass(frozen=True)
class Sample:
    """Complete rows, as arrays."""

    sampling: Sampling
    outcome: Array | None
    columns: Mapping[str, Coded]
    """The discrete columns, by role."""
    covariates: Covariates | None = None
    measurements: Mapping[str, Coded | Array] = field(default_factory=dict)
    dropped: Mapping[str, int] = field(default_factory=dict)
    """How many rows were left out, by reason."""
    names: Mapping[str, str] = field(default_factory=dict)
    """The column in each role."""
    notes: tuple[str, ...] = ()
    kept: Array | None = None
    """Which of the table's rows these are."""
    exact: RowSums | None = None
    """Where the rows are a histogram, the exact sums behind each."""
    propensity: Array | None = None
    """Each row's known chance of the instrument's second value."""

    @property
    def n(self) -> int:
        return self.sampling.n

    def summarize(self, columns: Sequence[Coded], order: int) -> Summary:
        """Reduce the rows to sums by the cells of some columns."""
        if self.exact is not None:
            return self.exact.summarize(columns, order)
        return summarize(self.outcome, columns, order, self.sampling)

    def within(self, keep: Array) -> "Sample":
        """Return some rows, without the covariates. A column loses the values that no longer occur."""

        def part(column: Coded) -> Coded:
            present, codes = np.unique(column.codes[keep], return_inverse=True)
            return replace(column, codes=codes.astype(np.uint8), labels=tuple(column.labels[k] for k in present))

        return Sample(
            self.sampling.subset(keep),
            None if self.outcome is None else self.outcome[keep],
            {role: part(column) for role, column in self.columns.items()},
            measurements={k: part(m) if isinstance(m, Coded) else m[keep] for k, m in self.measurements.items()},
        )


def bind(frame: pd.DataFrame, roles: Roles, counts: Array | None = None) -> Sample:
    """Check and code the column named for each role. `counts` are frequencies that need not be whole."""
    names = {role: name for role, (name, _) in roles.main.items()} | roles.extra(list(frame.columns))
    series = {role: find_column(frame, name, role.rstrip(" 0123456789")) for role, name in names.items()}
    _check_distinct({role: column.name for role, column in series.items() if role not in ("cluster", "weight")})
    if not len(frame):
        raise DataError("The data have no rows. Check the file, or the filter that made them.")
    keep, dropped, counts = _complete_rows(series, counts)
    if not keep.all():
        series = {role: column[keep] for role, column in series.items()}
    sampling = Sampling(
        int(np.count_nonzero(keep)),
        weight_column(series["weight"], "weight", whole=False) if "weight" in series else None,
        None if counts is None else counts[keep],
        cluster_column(series["cluster"]) if "cluster" in series else None,
    )

    outcome, columns = None, {}
    for role, (_, kind) in roles.main.items():
        if kind == "real":
            outcome = real_column(series[role], role)
        elif kind == "binary":
            columns[role] = binary_column(series[role], role, roles.treated)
        else:
            columns[role] = discrete_column(series[role], role)

    def group(kind: str) -> dict[str, pd.Series]:
        return {str(column.name): column for role, column in series.items() if role.startswith(kind)}

    controls = group("covariate")
    if isinstance(roles.covariates, str) and is_formula(roles.covariates, list(frame.columns)):
        controls = formula_columns(roles.covariates, controls)
    varying = {name: flexible_column(column, "covariate") for name, column in controls.items() if column.nunique() > 1}
    categorical = {name for name, column in controls.items() if isinstance(column.dtype, pd.CategoricalDtype)}
    covariates = Covariates(varying, sampling, categorical) if varying else None
    idle = [name for name in controls if name not in varying] + (covariates.redundant if covariates else [])
    notes = (
        [f"Covariates that are constant, or combinations of others, add nothing: {', '.join(idle)}."] if idle else []
    )
    measurements = {name: flexible_column(column, "measurement") for name, column in group("measurement").items()}
    shown = {role: str(column.name) for role, column in series.items() if role[-1] not in "0123456789"}
    listed = {"covariates": list(controls), "measurements": list(measurements)}
    shown |= {kind: ", ".join(found) for kind, found in listed.items() if found}
    notes += (covariates.notes if covariates else []) + sampling.warnings
    chance = chance_column(series["propensity"]) if "propensity" in series else None
    return Sample(
        sampling, outcome, columns, covariates, measurements, dropped, shown, tuple(notes), keep, None, chance
    )


def _check_distinct(names: Mapping[str, Hashable]) -> None:
    for name in names.values():
        if len(uses := [role.rstrip(" 0123456789") for role in names if names[role] == name]) > 1:
            both = " and the ".join(uses)
            raise DataError(f"The column {name!r} is given as both the {both}. Each role needs its own column.")


def _complete_rows(series: Mapping[str, pd.Series], counts: Array | None) -> tuple[Array, dict[str, int], Array | None]:
    """Mark the usable rows, and count the others by the first reason that applies. Return the frequencies too."""
    reasons = {f"missing {column.name}": column.isna().to_numpy() for column in series.values()}
    keep = np.ones(len(next(iter(series.values()))), dtype=bool)
    for role in ("frequency", "weight"):
        if role in series:
            values, present = np.ones(len(keep)), series[role].notna().to_numpy()
            values[present] = weight_column(series[role][present], role, whole=role == "frequency")
            counts = values if role == "frequency" else counts
            reasons |= {f"zero {series[role].name}": values == 0} if role == "weight" else {}
    if counts is not None:
        keep &= counts > 0
    dropped = {}
    for reason, applies in reasons.items():
        if (lost := applies & keep).any():
            dropped[reason] = int(lost.sum()) if counts is None else round(float(counts[lost].sum()))
            keep &= ~lost
    if not keep.any():
        why = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items()) or "every frequency is 0"
        raise DataError(f"No rows are left once unusable ones are dropped ({why}). Check those columns.")
    return keep, dropped, counts
