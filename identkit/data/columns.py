"""Check single columns, and code them as numbers."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from identkit.core.arrays import Array
from identkit.core.errors import DataError, OptionError, suggest
from identkit.data.reading.cells import (
    NA_WORDS,
    TRUTH,
    ambiguity,
    as_single,
    clean,
    code_key,
    fold,
    is_number,
    number,
    readings,
)
from identkit.data.reading.notes import DECIMAL_MARKS, TEXT_CODES, VALUE_LABELS
from identkit.data.reading.options import option
from identkit.data.reading.values import is_text
from identkit.data.truths import as_truths, is_reversed, is_word, yes_or_no

MAX_LEVELS = 50
FEW_VALUES = 10
_PROBE = 10_000
_SPELLINGS = 20 * MAX_LEVELS


@dataclass(frozen=True, eq=False)
class Coded:
    """A discrete column: each row's position in `labels`."""

    name: str
    codes: Array
    labels: tuple[str, ...]
    is_ordered: bool = True
    """Whether the labels have an evident order, as numbers and yes/no do."""
    values: tuple[float, ...] | None = None
    """The number that each label stands for, if there is one. For ordered categories, it is their place in order."""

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
        codes, present = pd.factorize(codes * column.levels + column.codes, sort=True)
        labels = [f"{labels[k // column.levels]}/{column.labels[k % column.levels]}" for k in present.tolist()]
    name = " x ".join(column.name for column in columns)
    return Coded(name, codes, tuple(label.removeprefix("/") for label in labels), False)


def real_column(column: pd.Series, role: str) -> Array:
    """Return a column as finite floats."""
    values = as_numbers(column, role)
    lowest, highest = (values.min(), values.max()) if len(values) else (np.nan, np.nan)
    if np.isnan(lowest):
        raise _incomplete(column, role)
    if np.isinf(lowest) or np.isinf(highest):
        raise DataError(
            f"The {role} {column.name!r} is infinite in {np.isinf(values).sum():,} rows, or undefined, as log(0) is. "
            "Drop those rows, as `where` can, or use another transformation."
        )
    if lowest == highest:
        raise DataError(f"The {role} {column.name!r} is constant: it is {lowest:g} in every row. Choose another.")
    return values


def as_numbers(column: pd.Series, role: str) -> Array:
    """Return a column as floats, with NaN where it is missing and yes/no as 1/0, be they words or labels."""
    if any(map(is_word, value_labels(column).values())):
        codes, values = distinct(column, role)
        if (truths := yes_or_no(shown_values(column, values))) is not None:
            return np.array([*truths, np.nan])[codes]
    return stored_numbers(column, role)


def stored_numbers(column: pd.Series, role: str) -> Array:
    """Do the same, but leave labelled codes as they are."""
    if column.dtype.kind in "iufb":
        is_plain = isinstance(column.dtype, np.dtype)
        return column.to_numpy(dtype=float) if is_plain else column.to_numpy(dtype=float, na_value=np.nan)
    codes, values = distinct(column, role)
    marks = column.attrs.get(DECIMAL_MARKS)
    found = readings(values, marks or ".,")
    if len(found) == 2:
        for value, point, comma in zip(values, found["."], found[","], strict=True):
            if point != comma and (marks or "," in str(value)):
                raise DataError(ambiguity(role, column.name, str(value)))
    numbers = next(iter(found.values())) if found else as_truths(values, has_labels(column))
    if numbers is None:
        raise _not_numeric(column.name, role, values, marks)
    return np.array([*numbers, np.nan])[codes]


def discrete_column(column: pd.Series, role: str) -> Coded:
    """Code a column with a few distinct values, in their natural order."""
    return _code(column, role)[0]


def factor_column(column: pd.Series, role: str) -> Coded:
    """Code a column of categories, however many there are."""
    return _code(column, role, most=None)[0]


def flexible_column(column: pd.Series, role: str) -> Coded | Array:
    """Code a column if it is text or has a few values, and otherwise return it as numbers."""
    return real_column(column, role) if _is_real(column, role) else discrete_column(column, role)


def covariate_column(column: pd.Series) -> Coded | Array:
    """Do the same, with no limit on the number of categories."""
    return real_column(column, "covariate") if _is_real(column, "covariate") else factor_column(column, "covariate")


def as_scale(column: Coded) -> Array | None:
    """Return the number that each value is; None if some is a word, or has a value label."""
    return next(map(np.array, readings(column.labels).values()), None)


def name_codes(column: pd.Series, role: str) -> Array:
    """Number a column's identifiers, which are compared as categories are. NA is -1."""
    codes, values = distinct(column, role)
    if column.dtype.kind in "iufb":
        return codes.astype(np.intp)
    merged = pd.factorize(np.array(list(map(name_key, values)), dtype=object))[0]
    return np.append(merged, -1)[codes]


def name_key(value: object) -> str:
    """Return what all spellings of a name share. So 1, 1.0 and "1" are one name, and "1.1" and "1.10" are two."""
    return fold(label(value) if number(value) is None else _number_text(value))


def value_labels(column: pd.Series) -> Mapping[float | str, str]:
    """Return the label of each of a column's codes, under its `code_key`."""
    return column.attrs.get(VALUE_LABELS, {}).get(column.name, {})


def has_labels(column: pd.Series) -> bool:
    """Whether a column has value labels, or is an ordered categorical, which is what pandas makes of those."""
    return bool(value_labels(column)) or (isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered))


def shown_values(column: pd.Series, values: Sequence[object]) -> list[str]:
    """Return the label of each of some of a column's values, or the value itself if it has none."""
    named = value_labels(column)
    return [label((named and named.get(code_key(value))) or value) for value in values]


def holds_codes(column: pd.Series, role: str) -> bool:
    """Whether the source says that a column's values are categories, even if they look like numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    named = value_labels(column)
    if not named and not is_text(column):
        return False
    values = distinct(column, role)[1]
    # A quantity may have a label or two, as for a top code.
    labelled = sum(code_key(value) in named for value in values) if named else 0
    if labelled and (len(values) <= FEW_VALUES or 2 * labelled >= len(values)):
        return True
    numbers = [value for value in values if is_number(value)]
    if not numbers or not all(isinstance(value, str) and re.fullmatch(r"-?\d+", clean(value)) for value in numbers):
        return False
    is_declared = TEXT_CODES not in column.attrs or column.name in column.attrs[TEXT_CODES]
    return (is_declared and numbers == values) or any(re.match(r"0\d", clean(str(value))) for value in numbers)


def _is_real(column: pd.Series, role: str) -> bool:
    if holds_codes(column, role):
        return False
    if column.dtype.kind in "iuf":
        return column.iloc[:_PROBE].nunique() > FEW_VALUES or column.nunique() > FEW_VALUES
    if is_text(column):
        # A stray word among many numbers is a mistake to report, and not a category.
        values = distinct(column, role)[1]
        numbers = [number(value, "," if number(value) is None else ".") for value in values if is_number(value)]
        return len(set(numbers)) > FEW_VALUES and 2 * len(numbers) > len(values)
    return False


def binary_column(column: pd.Series, role: str, treated: object = None) -> Coded:
    """Code a two-valued column. The value `treated` is 1, and by default the greater value, or "yes"."""
    coded, keys = _code(column, role, most=2)
    if treated is not None:
        if _position(treated, coded, keys, role) == 1:
            return Coded(coded.name, coded.codes, coded.labels)
        return Coded(coded.name, 1 - coded.codes, coded.labels[::-1])
    is_evident = coded.is_ordered
    if value_labels(column):
        is_evident = yes_or_no(coded.labels) == [0, 1] or keys == [0, 1] or all(map(is_number, coded.labels))
    if not is_evident or is_reversed(coded.labels):
        remedy = f"Name the treated one with {option('treated')}, or recode" if "treat" in role else "Recode"
        raise DataError(
            f"The {role} {column.name!r} has the values {coded.labels[0]!r} and {coded.labels[1]!r}, and it is "
            f"not evident which counts as 1. {remedy} it as 0 and 1."
        )
    return coded


def distinct(column: pd.Series, role: str) -> tuple[Array, list[object]]:
    """Return each row's position among a column's distinct values, which is -1 for NA, and those values."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub" and len(column):
        raw = column.to_numpy()
        if raw.min() == 0 and raw.max() == 1:  # The usual case needs no hashing.
            return raw.astype(np.uint8), [False, True] if raw.dtype.kind == "b" else [0, 1]
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise DataError(f"The {role} {column.name!r} holds lists or the like. Give it one value a row.") from None
    return codes, values.tolist()


def label(value: object) -> str:
    """Return the text that names a value."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else clean(str(value))


def _code(column: pd.Series, role: str, most: int | None = MAX_LEVELS) -> tuple[Coded, list[Any]]:
    """Code a column of up to `most` values, merging the spellings of each. Also return what each level stands for."""
    binary = most == 2
    if most and len(column) > 10 * _PROBE and len(first := distinct(column.iloc[:_PROBE], role)[1]) > _SPELLINGS:
        raise _too_many(column.name, role, first, binary, "at least ")
    codes, values = distinct(column, role)
    if most and len(values) > _SPELLINGS:
        raise _too_many(column.name, role, values, binary)
    if not len(codes) or (codes.dtype.kind == "i" and codes.min() < 0):
        raise _incomplete(column, role)

    keys, is_ordered = _keys(values, are_names=most is None, are_labels=has_labels(column))
    first_seen = dict(zip(keys[::-1], values[::-1], strict=True))
    levels = sorted(first_seen)
    numbers = {key: key for key in keys} if is_ordered else {}
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        declared = column.dtype.categories.get_indexer(pd.Index(values))
        numbers = numbers or dict(zip(keys, declared.tolist(), strict=True))
        levels, is_ordered = list(dict.fromkeys(keys[index] for index in np.argsort(declared))), True
    labels = _labels(column, [first_seen[key] for key in levels])
    if len(levels) == 2 and (truths := yes_or_no(labels)) in ([0, 1], [1, 0]):
        # Surveys often code yes as 1 and no as 2, and pandas orders their labels by those codes.
        levels, labels = (levels[::-1], labels[::-1]) if truths == [1, 0] else (levels, labels)
        numbers, is_ordered = dict(zip(levels, (0.0, 1.0), strict=True)), True
    if most and len(levels) == 1:
        raise DataError(f"The {role} {column.name!r} is constant: it is {labels[0]} in every row. It must vary.")
    if most and len(levels) > most:
        raise _too_many(column.name, role, labels, binary)
    position, kind = {key: code for code, key in enumerate(levels)}, np.uint8 if most else np.intp
    positions = [position[key] for key in keys]
    if positions != list(range(len(keys))):
        codes = np.array(positions, dtype=kind)[codes]
    own = tuple(numbers[key] for key in levels) if numbers else None
    return Coded(str(column.name), codes.astype(kind, copy=False), labels, is_ordered, own), levels


def _keys(values: list[object], are_names: bool, are_labels: bool) -> tuple[list[Any], bool]:
    """Return a sort key for each value, shared by its other spellings, and whether that order means anything."""
    if all(isinstance(value, int | float) for value in values):
        return values, True
    found = readings(values)
    numbers = next(iter(found.values())) if found else as_truths(values, are_labels)
    names = list(map(name_key, values))
    if numbers is None or any(abs(value) >= 2**53 for value in numbers):
        return names, False
    merges_names = found and are_names and len(set(numbers)) < len(set(names))
    return (names, False) if merges_names else (numbers, True)


def _number_text(value: object) -> str:
    """Spell 1, 1.0 and "1.0" alike."""
    whole, point, fraction = label(value).partition(".")
    return whole if point and not fraction.strip("0") else label(value)


def _labels(column: pd.Series, values: list[object]) -> tuple[str, ...]:
    """Name each level by its value label if it has one, with the code if that label is shared."""
    texts = shown_values(column, values)
    uses = Counter(texts)
    return tuple(
        f"{text} ({label(value)})" if uses[text] > 1 else text for text, value in zip(texts, values, strict=True)
    )


def _position(treated: object, coded: Coded, keys: list[Any], role: str) -> int:
    """Return the level that the user names, by its label or its value."""
    labels = [fold(text) for text in coded.labels]
    if fold(label(treated)) in labels:
        return labels.index(fold(label(treated)))
    code = code_key(treated)
    for key in (code, as_single(code) if isinstance(code, float) else code, name_key(treated)):
        if key in keys:
            return keys.index(key)
    if fold(treated) in TRUTH and yes_or_no(coded.labels) == [0, 1]:
        return TRUTH[fold(treated)]
    # With the codes 1 and 2, "yes" does not say which is meant.
    if fold(treated) in TRUTH and set(keys) == {0, 1}:
        return keys.index(TRUTH[fold(treated)])
    raise OptionError(
        f"treated is {treated!r}, which is not a value of the {role} {coded.name!r}. {suggest(treated, coded.labels)}"
    )


def _incomplete(column: pd.Series, role: str) -> DataError:
    if column.isna().all():
        return DataError(f"The {role} {column.name!r} has no values. Check that column.")
    return DataError(f"The {role} {column.name!r} is missing in {column.isna().sum():,} rows. Drop those rows.")


def _not_numeric(name: object, role: str, values: list[object], marks: str | None) -> DataError:
    words = [value for value in values if not is_number(value)]
    if not words and marks in (".", ","):
        cell = next(value for value in values if number(value, marks) is None)
        return DataError(
            f"The {role} {name!r} has the value {cell!r}, which is not a number with the decimal mark {marks!r}. "
            f"Correct it, or change {option('decimal')}."
        )
    if not words:
        point = next(value for value in values if number(value, ",") is None)
        comma = next(value for value in values if number(value) is None)
        return DataError(f"The {role} {name!r} mixes decimal marks, as in {point!r} and {comma!r}. Use one throughout.")
    units = " If it is in a row of units under the header, delete that row." if words == values[:1] != values else ""
    units += " If they are categories, write a formula with C(name)." * (role == "covariate")
    return DataError(
        f"The {role} {name!r} is not numeric: it has the value {words[0]!r}. "
        f"Correct such values, or list them in {option('missing')}.{units}"
    )


def _too_many(name: object, role: str, values: Sequence[object], binary: bool, bound: str = "") -> DataError:
    if not binary:
        return DataError(
            f"The {role} {name!r} has {bound}{len(values):,} distinct values, and the limit is {MAX_LEVELS}. "
            "Group them into a few categories."
        )
    shown = ", ".join(map(label, values[:5])) + (", ..." if len(values) > 5 else "")
    remedy = "Recode it as 0 and 1"
    if len(values) == 3 or any(fold(value) in NA_WORDS for value in values[:5]):
        remedy += f", or list values that mean missing in {option('missing')}"
    if all(map(is_number, values[:5])):
        remedy += f", or give a threshold such as '{name} >= {label(values[len(values) // 2])}'"
    return DataError(f"The {role} {name!r} is not binary: it has {bound}{len(values):,} values ({shown}). {remedy}.")
