"""Control variables: their cells if they are all discrete, and their design matrix."""

import re
from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from identkit.core.arrays import Array
from identkit.core.errors import DataError, suggest
from identkit.data.columns import Coded, as_numbers, combine, flexible_column
from identkit.data.sampling import Sampling

MAX_COLUMNS = 300
_OPERATORS = re.compile(r"[~+*:(]")


@dataclass(frozen=True)
class Covariates:
    """Columns by name: coded if they have a few values, and otherwise numbers."""

    columns: Mapping[str, Coded | Array]
    sampling: Sampling
    categorical: Set[str] = frozenset()
    """Those that are categories even if their values look like numbers."""

    @cached_property
    def cells(self) -> Coded | None:
        """The combinations that occur; None if some covariate has many values."""
        coded = [column for column in self.columns.values() if isinstance(column, Coded)]
        return combine(coded, self.sampling.rows) if len(coded) == len(self.columns) else None

    @cached_property
    def numbers(self) -> dict[str, Array]:
        """Each numeric covariate as it is, and each other as dummies for all but its first value."""
        found: dict[str, Array] = {}
        for name, column in self.columns.items():
            if not isinstance(column, Coded):
                found[name] = column
            elif name not in self.categorical and (values := _as_scale(column)) is not None:
                found[name] = values[column.codes]
            else:
                found |= {column.describe(code): 1.0 * (column.codes == code) for code in range(1, column.levels)}
        for name, numbers in found.items():
            if np.isinf(numbers).any():
                raise DataError(f"The covariate {name!r} is infinite in some rows, as log(0) would be. Change it.")
        if len(found) > MAX_COLUMNS:
            raise DataError(f"The covariates make {len(found):,} columns, and the limit is {MAX_COLUMNS}. Use fewer.")
        return found

    @cached_property
    def _standardized(self) -> tuple[Array, Array, Array]:
        values, shares = np.column_stack(list(self.numbers.values())), self.sampling.shares
        values = values - shares @ values
        spreads = np.sqrt(shares @ values**2)
        values = np.column_stack([np.ones(len(values)), values / np.where(spreads > 0, spreads, 1)])
        return values, spreads, independent_columns(values, shares)

    @cached_property
    def matrix(self) -> Array:
        """A constant, then the standardized columns, less any that the earlier ones explain."""
        return self._standardized[0][:, self._standardized[2]]

    @cached_property
    def spreads(self) -> dict[str, float]:
        """The standard deviation of each column of `matrix` after the constant."""
        _, spreads, kept = self._standardized
        return {name: float(spread) for name, spread, keep in zip(self.numbers, spreads, kept[1:], strict=True) if keep}

    @property
    def notes(self) -> list[str]:
        """Name the columns that enter regressions as numbers, though they could be codes."""
        few = [n for n, c in self.columns.items() if isinstance(c, Coded) and c.levels > 2 and n in self.numbers]
        remedy = "If they are codes for categories, write a formula with C(name)."
        return [f"These covariates enter regressions as numbers: {', '.join(few)}. {remedy}"] if few else []

    @property
    def redundant(self) -> list[str]:
        """The columns that `matrix` leaves out."""
        return [name for name in self.numbers if name not in self.spreads]


def _as_scale(column: Coded) -> Array | None:
    """Return the number that each value is; None if some is a word, or has a value label."""
    values = pd.to_numeric(pd.Series(column.labels), errors="coerce")
    return values.to_numpy(dtype=float) if values.notna().all() else None


def independent_columns(matrix: Array, shares: Array) -> Array:
    """Mark the columns, of about unit size, that are not combinations of earlier ones."""
    gram, kept = matrix.T @ (matrix * shares[:, None]), np.zeros(matrix.shape[1], dtype=bool)
    for k in range(len(gram)):
        if gram[k, k] > 1e-11:
            kept[k], gram = True, gram - np.outer(gram[k], gram[k]) / gram[k, k]
    return kept


def split_names(names: Sequence[Hashable] | str | None, columns: Sequence[Hashable]) -> list[Hashable]:
    """Return a list of names from a list, one name, or text with commas between names."""
    if names is None:
        return []
    if isinstance(names, str):
        return [names] if names in columns else [name.strip() for name in names.split(",")]
    return list(names)


def is_formula(names: Sequence[Hashable] | str | None, columns: Sequence[Hashable]) -> bool:
    """Whether covariates were given as a formula. A list, or text that names columns, never is."""
    return isinstance(names, str) and any(
        _OPERATORS.search(str(name)) and name not in columns for name in split_names(names, columns)
    )


def formula_variables(formula: str, columns: Sequence[Hashable]) -> list[Hashable]:
    """Return the columns that a formula uses."""
    import formulaic

    try:
        parsed = formulaic.Formula(formula.strip().removeprefix("~"))
        if hasattr(parsed, "lhs"):
            raise DataError(f"The formula {formula!r} has a left side. Give only the covariates, as in 'a + b'.")
        names = sorted(str(name) for name in parsed.required_variables)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise DataError(f"Cannot read the formula {formula!r}: {error} For column names, pass a list.") from None
    for name in names:
        if name not in columns:
            raise DataError(f"The formula {formula!r} uses {name!r}, which is no column. {suggest(name, columns)}")
    return list(names)


def _widened(column: pd.Series) -> pd.Series:
    """Make floats of numbers, so that small integers do not overflow, nor numbers in text become categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    coded = flexible_column(column, "covariate") if column.nunique() > 1 else None
    if isinstance(coded, Coded) and _as_scale(coded) is None and (coded.levels > 2 or not coded.is_ordered):
        return pd.Series(np.array(coded.labels)[coded.codes])
    try:
        return pd.Series(as_numbers(column, "covariate"))
    except DataError:
        return column


def formula_columns(formula: str, columns: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
    """Evaluate a formula on complete rows. It is code that the user wrote, and the data's text is never part of it."""
    import formulaic

    frame = pd.DataFrame({name: _widened(column).reset_index(drop=True) for name, column in columns.items()})
    try:
        with np.errstate(all="ignore"):
            matrix = formulaic.model_matrix(formula.strip().removeprefix("~"), frame, context={}, na_action="raise")
    except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
        raise DataError(f"Cannot evaluate the formula {formula!r}: {error}") from None
    return {str(name): matrix[name] for name in matrix.columns if name != "Intercept"}
