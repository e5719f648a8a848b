"""Bind columns to roles, dropping and counting the rows that lack a value."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from identkit.core.arrays import Array
from identkit.core.errors import DataError
from identkit.data.columns import Coded, binary_column, discrete_column, flexible_column, real_column
from identkit.data.files import read
from identkit.data.lookup import find_column

Kind = Literal["real", "binary", "discrete", "covariate", "measurement"]


@dataclass(frozen=True)
class Sample:
    """Complete rows, as arrays."""

    n: int
    outcome: Array | None
    columns: Mapping[str, Coded]
    """The discrete columns, by role."""
    covariates: Mapping[str, Coded | Array] = field(default_factory=dict)
    measurements: Mapping[str, Coded | Array] = field(default_factory=dict)
    dropped: Mapping[str, int] = field(default_factory=dict)
    """How many rows were left out, by reason."""


def bind(source: Any, roles: Mapping[str, tuple[Hashable, Kind]], treated: object = None) -> Sample:
    """Read data, and check and code the column named for each role."""
    frame = read(source)
    series = {role: find_column(frame, name, role) for role, (name, _) in roles.items()}
    names = [name for name, _ in roles.values()]
    for name in names:
        if names.count(name) > 1:
            both = " and the ".join(role for role in roles if roles[role][0] == name)
            raise DataError(f"The column {name!r} is given as both the {both}. Each role needs its own column.")
    if not len(frame):
        raise DataError("The data have no rows. Check the file, or the filter that made them.")

    dropped, keep = {}, np.ones(len(frame), dtype=bool)
    for column in series.values():
        missing = column.isna().to_numpy() & keep
        if missing.any():
            dropped[f"missing {column.name}"] = int(missing.sum())
            keep &= ~missing
    if not keep.any():
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())
        raise DataError(f"No rows are left once incomplete ones are dropped ({reasons}). Check those columns.")
    if dropped:
        series = {role: column[keep] for role, column in series.items()}

    outcome, columns = None, {}
    others: dict[str, dict[str, Coded | Array]] = {"covariate": {}, "measurement": {}}
    for role, (name, kind) in roles.items():
        if kind == "real":
            outcome = real_column(series[role], role)
        elif kind in others:
            others[kind][str(name)] = flexible_column(series[role], kind)
        else:
            is_binary = kind == "binary"
            columns[role] = (
                binary_column(series[role], role, treated) if is_binary else discrete_column(series[role], role)
            )
    return Sample(
        len(frame) - sum(dropped.values()), outcome, columns, others["covariate"], others["measurement"], dropped
    )
