"""Choose the rows to use, and count the others by the reason that each is dropped."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from identkit.core.arrays import Array
from identkit.core.errors import DataError
from identkit.data.columns import (
    as_numbers,
    holds_codes,
    label,
    shown_values,
)
from identkit.data.lookup import find_column, find_source, resolve
from identkit.data.reading.values import is_text
from identkit.data.roles import Roles, Series
from identkit.data.sampling import Sampling, sampling_of, weight_column


def rows_to_read(frame: pd.DataFrame, roles: Roles) -> Array | None:
    """Mark the rows that are not sure to be dropped, so that a word in another cannot change how text is read."""
    header: list[Hashable] = list(frame.columns)
    named = [(role, name) for role, names in roles.named(header).items() for name in names]
    try:
        columns = [resolve(header, name, role).column for role, name in named]
    except DataError:
        return None  # `find_roles` explains what is wrong.
    if not any(is_text(frame[column]) for column in columns):
        return None
    used = np.ones(len(frame), dtype=bool)
    for role, name in named:
        if roles.is_needed(role, name):
            used &= find_source(frame, name, role)[1].notna().to_numpy()
    for role, name in named:
        if role == "where":
            used &= ~outside(find_column(frame, name, role, used).where(used))
    return None if used.all() else used


def usable_rows(whole: Series, counts: Array | None = None) -> tuple[Array, dict[str, int], Sampling]:
    """Return which rows to keep, how many are dropped for each reason, and the design of those kept."""
    keep, dropped, counts = _complete_rows(whole, counts)
    clusters = list(whole.get("cluster", {}).values())
    return keep, dropped, sampling_of(keep, counts, _only(whole, "weight"), clusters, _only(whole, "strata"))


def _only(series: Series, role: str) -> pd.Series | None:
    return next(iter(series.get(role, {}).values()), None)


def outside(column: pd.Series) -> Array:
    """Mark the rows where a condition is known to fail."""
    values = as_numbers(column, "condition")
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        example = f"{column.name} {_comparison(column, np.unique(values[~np.isnan(values)]))}"
        raise DataError(f"where is {column.name!r}, which is not 0 or 1. Give a comparison, such as {example!r}.")
    return values == 0


def _comparison(column: pd.Series, values: Array) -> str:
    """Return a test that only some of a column's distinct values pass."""
    if holds_codes(column, "condition") or len(values) <= 2:
        return f"== {shown_values(column, values[:1].tolist())[0]}"
    return "> 0" if values[0] <= 0 < values[-1] else f">= {label(float(values[len(values) // 2]))}"


def _amounts(column: pd.Series, role: str, wanted: Array) -> Array:
    """Return weights or frequencies. In a row that is dropped anyway, a missing or faulty one counts as 1."""
    values = np.ones(len(column))
    values[wanted] = weight_column(column[wanted], role, whole=role == "frequency")
    others = pd.to_numeric(column[~wanted], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    values[~wanted] = np.where(np.isfinite(others) & (others >= 0), others, 1)
    return values


def _complete_rows(series: Series, counts: Array | None) -> tuple[Array, dict[str, int], Array | None]:
    """Mark the usable rows, and count the others by the first reason that applies. Return the frequencies too."""
    reasons = {f"not {column.name}": outside(column) for column in series.get("where", {}).values()}
    reasons |= {f"missing {c.name}": c.isna().to_numpy() for group in series.values() for c in group.values()}
    keep = np.ones(len(next(iter(reasons.values()))), dtype=bool)
    wanted = ~np.any(list(reasons.values()), axis=0)
    for role in ("frequency", "weight"):
        if (column := _only(series, role)) is not None:
            values = _amounts(column, role, wanted)
            counts = values if role == "frequency" and counts is None else counts
            reasons |= {f"zero {column.name}": values == 0} if role == "weight" else {}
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
