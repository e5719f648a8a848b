"""Find the column that a user means."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from identkit.core.comparisons import COMPARISONS
from identkit.core.errors import DataError, suggest
from identkit.data.columns import as_numbers, distinct
from identkit.data.reading.cells import ambiguity, clean, fold, missing_cells
from identkit.data.reading.notes import AMBIGUOUS, GUESSED_ENCODING
from identkit.data.reading.options import option
from identkit.data.reading.values import is_text

_SPELLINGS = {"=": "==", "≥": ">=", "≤": "<=", "≠": "!="}
_THRESHOLD = re.compile(r"(.+?)(<=|>=|==|!=|[<>=≥≤≠])\s*([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)\s*")


@dataclass(frozen=True)
class Reference:
    """A column, or a comparison of a column with a number such as ``educ >= 14``."""

    column: Hashable
    operator: str | None = None
    """One of ``<  <=  >  >=  ==  !=``."""
    value: float = 0.0


def split_names(names: Sequence[Hashable] | str | None, columns: Sequence[Hashable]) -> list[Hashable]:
    """Return a list of names from a list, one name, or text with commas between names."""
    if names is None:
        return []
    if isinstance(names, str):
        return [names] if names in columns else [name.strip() for name in names.split(",")]
    return list(names)


def resolve(columns: Sequence[Hashable], name: Hashable, role: str) -> Reference:
    """Match what the user typed to the data's column names: exactly, then loosely, then as a threshold."""
    if not isinstance(name, Hashable):
        raise DataError(f"The {role} is given as a {type(name).__name__}. Give the name of one column.")
    comparison, value = None, 0.0
    matches = _matches(columns, name)
    if not matches and isinstance(name, str) and (threshold := _THRESHOLD.fullmatch(name)):
        name, comparison, value = threshold[1].strip(), _SPELLINGS.get(threshold[2], threshold[2]), float(threshold[3])
        matches = _matches(columns, name)
    if not matches:
        raise DataError(f"The data have no column {name!r}, given as the {role}. {suggest(name, columns)}")
    if len(set(matches)) > 1:
        shown = " and ".join(map(repr, matches))
        raise DataError(f"{name!r}, given as the {role}, could mean the columns {shown}. Type one of them exactly.")
    if len(matches) > 1:
        raise DataError(f"The data have several columns named {name!r}, given as the {role}. Rename all but one.")
    return Reference(matches[0], comparison, value)


def find_column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """Return the values that a name refers to, with anything missing as NA."""
    names: list[Hashable] = list(frame.columns)
    try:
        reference = resolve(names, name, role)
    except DataError as error:
        raise DataError(f"{error}{_reading_hint(frame, name)}") from None
    column: pd.Series = frame.iloc[:, names.index(reference.column)]
    if is_text(column):
        if cell := frame.attrs.get(AMBIGUOUS, {}).get(reference.column):
            raise DataError(ambiguity(role, reference.column, cell))
        column = _tidy(column, role)
    elif not isinstance(column.dtype, np.dtype) and column.dtype.kind == "f":
        # Nullable floats can hold a NaN that `isna` does not see.
        column = column.mask(np.isnan(column.to_numpy(dtype=float, na_value=np.nan)))
    if reference.operator is None:
        return column
    missing = column.isna().to_numpy()
    values = as_numbers(column, role)
    limit = reference.value
    if str(column.dtype).lower().startswith("float32"):  # Its 0.1 is not a double's 0.1.
        values = values.astype(np.float32)
    holds = COMPARISONS[reference.operator](values, limit).astype(np.int8)
    return pd.Series(pd.arrays.IntegerArray(holds, missing) if missing.any() else holds, index=column.index, name=name)


def _matches(columns: Sequence[Hashable], name: Hashable) -> list[Hashable]:
    exact = [column for column in columns if column in {name}]
    return exact or [column for column in columns if fold(column) == fold(name)]


def _tidy(column: pd.Series, role: str) -> pd.Series:
    """Trim words, and make those that stand for a missing value NA. Letter case is kept, for identifiers."""
    codes, raw = distinct(column, role)
    values = [clean(value) if isinstance(value, str) else value for value in raw]
    missing = missing_cells(values)
    if values == raw or isinstance(column.dtype, pd.CategoricalDtype):
        return column.mask(np.array([*missing, False])[codes]) if any(missing) else column
    table = pd.Series([None if absent else value for value, absent in zip(values, missing, strict=True)], dtype=object)
    tidied = pd.Series(np.append(table.to_numpy(), [None])[codes], index=column.index, name=column.name, dtype=object)
    tidied.attrs = column.attrs
    return tidied


def _reading_hint(frame: pd.DataFrame, name: Hashable) -> str:
    if isinstance(name, str) and fold(name) in map(fold, frame.iloc[:10].to_numpy().ravel()):
        return f" That name is in one of the first rows: if they hold the header, set {option('header_row')}."
    if GUESSED_ENCODING in frame.attrs and not str(name).isascii():
        return f" The file was read as {frame.attrs[GUESSED_ENCODING]}: if names look wrong, set {option('encoding')}."
    return ""
