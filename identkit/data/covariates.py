"""Control variables: numbers that enter linearly, and categories that are absorbed as fixed effects."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from identkit.core.arrays import Array
from identkit.core.errors import DataError
from identkit.data.columns import Coded, as_scale, combine, covariate_column, factor_column
from identkit.data.formula import Formula, Specification, check_width

MAX_CELLS = 200


@dataclass(frozen=True)
class Regressors:
    """Numeric columns by name."""

    numbers: Mapping[str, Array]
    shares: Array

    def __post_init__(self) -> None:
        check_width(len(self.numbers))
        for name, values in self.numbers.items():
            if np.isinf(values).any():
                raise DataError(f"The covariate {name!r} is infinite in some rows, as log(0) would be. Change it.")

    @cached_property
    def _standardized(self) -> tuple[Array, Array, Array]:
        values = np.column_stack([np.ones(len(self.shares)), *self.numbers.values()])
        values[:, 1:] -= self.shares @ values[:, 1:]
        spreads = np.sqrt(self.shares @ values**2)
        values /= np.where(spreads > 0, spreads, 1)
        kept = independent_columns(values, self.shares)
        return values[:, kept], spreads[1:], kept[1:]

    @property
    def matrix(self) -> Array:
        """A constant, then the standardized columns, less any that the earlier ones explain."""
        return self._standardized[0]

    @cached_property
    def spreads(self) -> dict[str, float]:
        """The standard deviation of each column of `matrix` after the constant."""
        _, spreads, kept = self._standardized
        return {name: float(spread) for name, spread, keep in zip(self.numbers, spreads, kept, strict=True) if keep}


@dataclass(frozen=True)
class Covariates:
    """The covariates of a sample."""

    regressors: Regressors
    effects: tuple[Coded, ...]
    discrete: tuple[Coded, ...] | None
    """All of them as categories; None if some number has many values."""
    spell_out: Callable[[], Regressors] | None
    """Gives them all as numbers, with a dummy for each category. None if the user asked for fixed effects."""

    @cached_property
    def cells(self) -> Coded | None:
        """The combinations that occur; None if there are over `MAX_CELLS`."""
        cells = None
        for column in self.discrete or ():
            if column.levels > MAX_CELLS:
                return None
            cells = column if cells is None else combine([cells, column], len(column.codes))
            if cells.levels > MAX_CELLS:
                return None
        return cells


def covariates_of(
    specification: Specification, series: Mapping[Hashable, pd.Series], shares: Array
) -> tuple[Covariates | None, list[str], list[str]]:
    """Code the covariates. Return them, or None if none varies; their names as shown; and notes."""
    given = {str(series[name].name): series[name] for name in specification.names}
    formula = None if specification.formula is None else Formula(specification.formula, given)
    plain = given if formula is None else formula.columns(with_effects=False)
    coded = _varying(plain)
    numbers = _numbers(coded, plain, dummies=False)
    crosses = ([factor_column(series[name], "fixed effect") for name in term] for term in specification.effects)
    categories = [
        *(column for name, column in coded.items() if name not in numbers and isinstance(column, Coded)),
        *(formula.effects if formula else []),
        *(combine(cross, len(shares)) for cross in crosses),
    ]
    effects = tuple({column.name: column for column in categories if column.levels > 1}.values())
    regressors = Regressors(numbers, shares)

    def spell_out() -> Regressors:
        columns = given if formula is None else formula.columns(with_effects=True)
        return Regressors(_numbers(_varying(columns), columns, dummies=True), shares)

    names = list(dict.fromkeys([*plain, *(column.name for column in categories)]))
    used = {*regressors.spreads, *(column.name for column in effects)}
    few = [column for name, column in coded.items() if name in numbers and isinstance(column, Coded)]
    notes = _notes([name for name in names if name not in used], [column.name for column in few if column.levels > 2])
    if not used:
        return None, names, notes
    discrete = (*few, *effects) if len(few) == len(numbers) else None
    return Covariates(regressors, effects, discrete, None if specification.effects else spell_out), names, notes


def _varying(columns: Mapping[str, pd.Series]) -> dict[str, Coded | Array]:
    return {name: covariate_column(column) for name, column in columns.items() if column.nunique() > 1}


def _numbers(coded: Mapping[str, Coded | Array], given: Mapping[str, pd.Series], dummies: bool) -> dict[str, Array]:
    """Return each numeric column as it is; and with `dummies`, each other as one for all but its first value."""
    found: dict[str, Array] = {}
    for name, column in coded.items():
        if not isinstance(column, Coded):
            found[name] = column
        elif not isinstance(given[name].dtype, pd.CategoricalDtype) and (values := as_scale(column)) is not None:
            found[name] = values[column.codes]
        elif dummies:
            check_width(len(found) + column.levels - 1)
            found |= {column.describe(code): 1.0 * (column.codes == code) for code in range(1, column.levels)}
    return found


def _notes(idle: Sequence[str], perhaps_codes: Sequence[str]) -> list[str]:
    notes = [f"Covariates that are constant, or combinations of others, add nothing: {', '.join(idle)}."] * bool(idle)
    if perhaps_codes:
        remedy = "If they are codes for categories, write a formula with C(name)."
        notes.append(f"These covariates enter regressions as numbers: {', '.join(perhaps_codes)}. {remedy}")
    return notes


def independent_columns(matrix: Array, shares: Array) -> Array:
    """Mark the columns, of about unit size, that are not combinations of earlier ones."""
    gram, kept = matrix.T @ (matrix * shares[:, None]), np.zeros(matrix.shape[1], dtype=bool)
    for k in range(len(gram)):
        if gram[k, k] > 1e-11:
            kept[k], gram = True, gram - np.outer(gram[k], gram[k]) / gram[k, k]
    return kept
