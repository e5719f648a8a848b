"""Find the column that a user means."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from identkit.core.arrays import Array
from identkit.core.comparisons import COMPARISONS
from identkit.core.errors import DataError, suggest
from identkit.data.columns import as_numbers, distinct, name_key, shown_values, stored_numbers, value_labels
from identkit.data.reading.cells import (
    NA_WORDS,
    TRUTH,
    ambiguity,
    as_single,
    clean,
    code_key,
    fold,
    is_number,
    missing_cells,
)
from identkit.data.reading.notes import AMBIGUOUS, GUESSED_ENCODING, UNCLEAR_MISSING
from identkit.data.reading.options import option
from identkit.data.reading.values import is_text

_SPELLINGS = {"=": "==", "≥": ">=", "≤": "<=", "≠": "!="}
_OPERATOR = re.compile(r"<=|>=|==|!=|[<>=≥≤≠]")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
_FUNCTIONS: dict[str, np.ufunc] = {
    **dict.fromkeys(["log", "ln"], np.log),
    **dict.fromkeys(["asinh", "arcsinh"], np.arcsinh),
    **{name: getattr(np, name) for name in ("log1p", "log2", "log10", "sqrt")},
}
_CALL = re.compile(rf"\s*(?:np\.)?({'|'.join(_FUNCTIONS)})\s*\((.+)\)\s*", re.DOTALL)


@dataclass(frozen=True)
class Reference:
    """A column; a comparison such as ``educ >= 14`` or ``degree == college``; or a function, as in ``log(income)``."""

    column: Hashable
    operator: str | None = None
    """One of ``<  <=  >  >=  ==  !=``."""
    value: float | str = 0.0
    function: str | None = None
    written: str = field(default="", compare=False)
    """The value as it was typed."""


def split_names(names: Sequence[Hashable] | str | None, columns: Sequence[Hashable]) -> list[Hashable]:
    """Return a list of names from a list, one name, or text with commas between names."""
    if names is None:
        return []
    if isinstance(names, str):
        return [names] if names in columns else [name.strip() for name in names.split(",")]
    return list(names)


def resolve(columns: Sequence[Hashable], name: Hashable, role: str) -> Reference:
    """Match what the user typed to the data's column names: exactly, loosely, then as a comparison or a function."""
    if not isinstance(name, Hashable):
        raise DataError(f"The {role} is given as a {type(name).__name__}. Give the name of one column.")
    meanings = list(_meanings(name))
    reference = next((item for item in meanings if _matches(columns, item.column)), meanings[:2][-1])
    name, matches = reference.column, _matches(columns, reference.column)
    if not matches:
        raise DataError(f"The data have no column {name!r}, given as the {role}. {suggest(name, columns)}")
    if len(set(matches)) > 1:
        shown = " and ".join(map(repr, matches))
        raise DataError(f"{name!r}, given as the {role}, could mean the columns {shown}. Type one of them exactly.")
    if len(matches) > 1:
        raise DataError(f"The data have several columns named {name!r}, given as the {role}. Rename all but one.")
    return replace(reference, column=matches[0])


def _meanings(name: Hashable) -> Iterator[Reference]:
    """Yield what a name could mean, the most literal first. It is matched, and never evaluated."""
    yield Reference(name)
    if not isinstance(name, str):
        return
    for mark in reversed(list(_OPERATOR.finditer(name))):
        column, value = name[: mark.start()].strip().strip("`"), name[mark.end() :].strip()
        operator = _SPELLINGS.get(mark[0], mark[0])
        if column and _NUMBER.fullmatch(value):
            yield Reference(column, operator, float(value), written=value)
        elif column and value and operator in ("==", "!="):
            word = value[1:-1] if value[0] == value[-1] and value[0] in "'\"" else value
            yield Reference(column, operator, word, written=word)
    if call := _CALL.fullmatch(name):
        yield Reference(call[2].strip().strip("`"), function=call[1])


def find_column(frame: pd.DataFrame, name: Hashable, role: str, used: Array | None = None) -> pd.Series:
    """Return the values that a name refers to, with anything missing as NA. Only the rows `used` must make sense."""
    reference, column = find_source(frame, name, role, used)
    if reference.operator is None and reference.function is None:
        return column
    missing = column.isna().to_numpy()
    if used is not None and is_text(column) and not isinstance(reference.value, str):
        column = column.where(used)
    if reference.function is not None:
        with np.errstate(all="ignore"):
            values = _FUNCTIONS[reference.function](as_numbers(column, role))
        # An undefined value is refused if its row is used, where NaN would pass for missing.
        return pd.Series(np.where(np.isnan(values) & ~missing, -np.inf, values), index=column.index, name=name)
    holds = _compare(column, reference, role).astype(np.int8)
    return pd.Series(pd.arrays.IntegerArray(holds, missing) if missing.any() else holds, index=column.index, name=name)


def find_source(
    frame: pd.DataFrame, name: Hashable, role: str, used: Array | None = None
) -> tuple[Reference, pd.Series]:
    """Return what a name means, and the column behind it, before any comparison or function."""
    try:
        reference = resolve(frame.columns.tolist(), name, role)
    except DataError as error:
        raise DataError(f"{error}{_reading_hint(frame, name)}") from None
    if unclear := frame.attrs.get(UNCLEAR_MISSING, {}).get(reference.column):
        raise DataError(unclear)
    column: pd.Series = frame[reference.column]
    if is_text(column):
        is_name = role in ("cluster", "strata")
        if not is_name and (cell := frame.attrs.get(AMBIGUOUS, {}).get(reference.column)):
            raise DataError(ambiguity(role, reference.column, cell))
        column = _tidy(column, role, used)
    elif not isinstance(column.dtype, np.dtype) and column.dtype.kind == "f":
        # Nullable floats can hold a NaN that `isna` does not see.
        column = column.mask(np.isnan(column.to_numpy(dtype=float, na_value=np.nan)))
    return reference, column


def at_threshold(values: Array, limit: float) -> Array:
    """Return numbers in which a 4-byte float's version of a limit is the limit. Its 0.7 is less than a double's."""
    single = as_single(limit)
    return values if single == limit else np.where(values == single, limit, values)


def _compare(column: pd.Series, reference: Reference, role: str) -> Array:
    assert reference.operator is not None
    if not isinstance(reference.value, str):
        try:
            values = stored_numbers(column, role)
        except DataError:
            if reference.operator not in ("==", "!=") or all(map(is_number, distinct(column, role)[1])):
                raise
        else:
            return COMPARISONS[reference.operator](at_threshold(values, reference.value), reference.value)
    return _equals(column, reference.written, role) == (reference.operator == "==")


def _equals(column: pd.Series, word: str, role: str) -> Array:
    """Mark the rows whose label, or else whose value, is a word."""
    (codes, values), named = distinct(column, role), value_labels(column)
    shown = shown_values(column, values)
    found = [fold(text) == fold(word) for text in shown]
    if not any(found):
        found = [name_key(value) == name_key(word) for value in values]
    if not any(found) and fold(word) in TRUTH:
        truths = [TRUTH.get(fold(text), code_key(text)) for text in shown]
        found = [truth == TRUTH[fold(word)] and set(truths) <= {0, 1} for truth in truths]
    if not any(found) and fold(word) not in map(fold, named.values()):
        raise DataError(f"The {role} compares {column.name!r} with {word!r}, which it never is. {suggest(word, shown)}")
    return np.array([*found, False])[codes]


def _matches(columns: Sequence[Hashable], name: Hashable) -> list[Hashable]:
    exact = [column for column in columns if column in {name}]
    return exact or [column for column in columns if fold(column) == fold(name)]


def _tidy(column: pd.Series, role: str, used: Array | None) -> pd.Series:
    """Trim words, and make those that stand for a missing value NA. Letter case is kept, for identifiers."""
    codes, raw = distinct(column, role)
    values = [clean(value) if isinstance(value, str) else value for value in raw]
    missing = missing_cells(values)
    if used is not None and any(isinstance(value, str) and value.lower() in NA_WORDS for value in values):
        present = np.unique(codes[used & (codes >= 0)]).tolist()
        for code, absent in zip(present, missing_cells([values[code] for code in present]), strict=True):
            missing[code] = absent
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
