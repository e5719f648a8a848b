"""Check single columns, and code them as numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from identkit.core.arrays import Array
from identkit.core.errors import DataError

MAX_LEVELS = 50
FEW_VALUES = 10
_ORDERED_WORDS = [("no", "yes"), ("n", "y"), ("false", "true"), ("f", "t")]


@dataclass(frozen=True)
class Coded:
    """A discrete column: each row's position in `labels`."""

    name: str
    codes: Array
    labels: tuple[str, ...]
    is_ordered: bool = True
    """Whether the labels have an evident order, as numbers and yes/no do."""

    @property
    def levels(self) -> int:
        return len(self.labels)

    def describe(self, code: int) -> str:
        """Return text such as ``college = 1``."""
        return f"{self.name} = {self.labels[code]}"


def combine(columns: Sequence[Coded], n: int) -> Coded:
    """Return the variable whose values are the combinations that occur in some columns of `n` rows."""
    if len(columns) == 1:
        return columns[0]
    codes, labels = np.zeros(n, dtype=np.intp), [""]
    for column in columns:
        pairs = codes * column.levels + column.codes
        present = np.flatnonzero(np.bincount(pairs))
        codes = np.searchsorted(present, pairs)
        labels = [f"{labels[k // column.levels]}/{column.labels[k % column.levels]}" for k in present]
    name = " x ".join(column.name for column in columns)
    return Coded(name, codes, tuple(label.removeprefix("/") for label in labels), False)


def real_column(column: pd.Series, role: str) -> Array:
    """Return a column as finite floats."""
    if not pd.api.types.is_numeric_dtype(column):
        numbers = pd.to_numeric(column.astype(str), errors="coerce")
        if numbers.isna().any():
            raise DataError(
                f"The {role} {column.name!r} is not numeric: it has the value {column[numbers.isna()].iloc[0]!r}. "
                "Correct such values, or leave them empty."
            )
        column = numbers
    values = column.to_numpy(dtype=float)
    lowest, highest = values.min(), values.max()
    if np.isinf(lowest) or np.isinf(highest):
        raise DataError(
            f"The {role} {column.name!r} is infinite in {np.isinf(values).sum():,} rows, as log(0) would be. "
            "Drop those rows, or use another transformation."
        )
    if lowest == highest:
        raise DataError(f"The {role} {column.name!r} is constant: it is {lowest:g} in every row. Choose another.")
    return values


def discrete_column(column: pd.Series, role: str) -> Coded:
    """Code a column with a few distinct values, in their natural order."""
    name = str(column.name)
    codes, values = _factorize(column)
    if len(values) == 1:
        raise DataError(f"The {role} {name!r} is constant: it is {values[0]} in every row. It must vary.")
    if len(values) > MAX_LEVELS:
        raise DataError(
            f"The {role} {name!r} has {len(values):,} distinct values, and the limit is {MAX_LEVELS}. "
            "Group them into a few categories."
        )
    ranks, is_ordered = _ranks(values)
    order = sorted(range(len(values)), key=ranks.__getitem__)
    if order != sorted(order):
        codes = np.argsort(order).astype(np.uint8)[codes]
    return Coded(name, codes, tuple(label(values[index]) for index in order), is_ordered)


def flexible_column(column: pd.Series, role: str) -> Coded | Array:
    """Code a column if it is text or has a few values, and otherwise return it as numbers."""
    is_real = pd.api.types.is_numeric_dtype(column) and column.nunique() > FEW_VALUES
    return real_column(column, role) if is_real else discrete_column(column, role)


def binary_column(column: pd.Series, role: str, treated: object = None) -> Coded:
    """Code a two-valued column whose order is evident. The greater value, or "yes", is 1."""
    _, values = _factorize(column)
    if len(values) > 2:
        shown = ", ".join(map(label, values[:5])) + (", ..." if len(values) > 5 else "")
        raise DataError(
            f"The {role} {column.name!r} is not binary: it has {len(values):,} values ({shown}). Recode it as 0 and 1."
        )
    coded = discrete_column(column, role)
    if not coded.is_ordered:
        raise DataError(
            f"The {role} {column.name!r} has the values {coded.labels[0]!r} and {coded.labels[1]!r}, and it is "
            "not evident which counts as 1. Recode it as 0 and 1."
        )
    return coded


def _factorize(column: pd.Series) -> tuple[Array, list[object]]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
        raw = column.to_numpy()
        if raw.min() == 0 and raw.max() == 1:  # The usual case needs no hashing.
            return raw.astype(np.uint8), [False, True] if raw.dtype.kind == "b" else [0, 1]
    codes, values = pd.factorize(column)
    return codes.astype(np.uint8) if len(values) <= MAX_LEVELS else codes, values.tolist()


def _ranks(values: list[object]) -> tuple[list[float], bool]:
    """Return a sort key for each value, and whether that order means anything."""
    words = [str(value).strip().casefold() for value in values]
    for pair in _ORDERED_WORDS:
        if sorted(words) == sorted(pair):
            return [pair.index(word) for word in words], True
    try:
        return [float(word) for word in words], True
    except ValueError:
        return [sorted(words).index(word) for word in words], False


def label(value: object) -> str:
    """Return the text that names a value."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
