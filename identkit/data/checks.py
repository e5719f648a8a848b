"""The true treatment on the rows that were checked, and each row's chance of being checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from identkit.core.arrays import Array
from identkit.core.errors import DataError
from identkit.data.columns import Coded, as_numbers, binary_column, distinct, has_labels, shown_values, value_labels
from identkit.data.reading.cells import code_key, fold
from identkit.data.truths import as_truths


@dataclass(frozen=True)
class Checks:
    """Unchecked rows are kept, with a `truth` of 0."""

    name: str
    is_checked: Array
    truth: Array
    chance: Array | None = None
    """Each row's known chance of being checked."""

    def within(self, keep: Array) -> "Checks":
        """Return some rows."""
        return Checks(
            self.name, self.is_checked[keep], self.truth[keep], None if self.chance is None else self.chance[keep]
        )


def checks_of(column: pd.Series, report: pd.Series, coded: Coded, chance: pd.Series | float | None) -> Checks:
    """Code a validation column just as the `report` is `coded`."""
    is_checked, truth = column.notna().to_numpy(), np.zeros(len(column), dtype=np.uint8)
    if is_checked.any():
        labelled = _by_labels(column[is_checked], coded)
        labelled = _by_yes_and_no(column[is_checked], report, coded) if labelled is None else labelled
        truth[is_checked] = _like_the_report(column[is_checked], report, coded) if labelled is None else labelled
    return Checks(str(column.name), is_checked, truth, None if chance is None else _chances(chance, len(column)))


def _by_labels(column: pd.Series, coded: Coded) -> Array | None:
    """Code the column by its value labels, if they are the report's. The codes behind them need not be."""
    (codes, values), named = distinct(column, "validation"), value_labels(column)
    known, own = list(map(fold, coded.labels)), [fold(named.get(code_key(value), "")) for value in values]
    return np.array(list(map(known.index, own)))[codes] if named and set(own) <= set(known) else None


def _by_yes_and_no(column: pd.Series, report: pd.Series, coded: Coded) -> Array | None:
    """Code the column as yes and no, if it and the report both are, unless it has just the report's bare codes."""
    codes, values = distinct(column, "validation")
    shown = shown_values(column, values)
    known, own = as_truths(coded.labels, has_labels(report)), as_truths(shown, has_labels(column))
    if known is None or own is None or len(set(known)) < 2:
        return None
    is_bare = set(map(code_key, shown)) <= set(map(code_key, _examples(report, coded)))
    return None if is_bare else np.array(list(map(known.index, own)))[codes]


def _examples(report: pd.Series, coded: Coded) -> pd.Series:
    """Return a row that reports 0, and one that reports 1."""
    return report.iloc[[int(np.argmax(coded.codes == code)) for code in (0, 1)]]


def _like_the_report(column: pd.Series, report: pd.Series, coded: Coded) -> Array:
    """Code the column together with one row of each report, so that it may have only the same two values."""
    examples = _examples(report, coded)
    both = pd.concat([examples.astype(object), column.astype(object)], ignore_index=True)
    both.name = column.name
    try:
        codes = binary_column(both, "validation", treated=examples.iloc[1]).codes[2:]
    except DataError:
        codes = None
    if codes is None or (has_labels(column) and column.nunique() > len(np.unique(codes))):
        own = ", ".join(map(str, column.drop_duplicates()[:5]))
        raise DataError(
            f"The validation column {column.name!r} has the values {own}, and the treatment {coded.name!r} has "
            f"{examples.iloc[0]} and {examples.iloc[1]}. Code it in the same way, and leave it empty where a row was "
            "not checked."
        )
    return codes


def _chances(chance: pd.Series | float, rows: int) -> Array:
    if not isinstance(chance, pd.Series):
        return np.full(rows, float(chance))
    values = as_numbers(chance, "validation probability")
    if (wrong := ~((values > 0) & (values <= 1))).any():
        raise DataError(
            f"The validation probability {chance.name!r} is missing or outside (0, 1] in {wrong.sum():,} rows. "
            "Give each row's chance of being checked. If some had none, leave the option out."
        )
    return values
