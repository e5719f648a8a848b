"""Read what the user gave as covariates: a list of columns, or a formula with fixed effects after a bar."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from identkit.core.errors import DataError, suggest
from identkit.data.columns import Coded, as_numbers, as_scale, combine, covariate_column, factor_column
from identkit.data.lookup import split_names
from identkit.options import Names

MAX_COLUMNS = 300
_OPERATORS = re.compile(r"[~+*:(]")
_TOKEN = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|.""", re.DOTALL)
_NAME = re.compile(r"""`([^`]*)`|"[^"]*"|'[^']*'|(?<![\w.])([^\W\d]\w*)\b(?!\s*(?:[(.]|=[^=]))""")
_WRAPPED = re.compile(r"C\((.*)\)", re.DOTALL)


@dataclass(frozen=True)
class Specification:
    """The covariates, before any row is read."""

    names: tuple[Hashable, ...] = ()
    """The columns listed, or those that the formula uses."""
    formula: str | None = None
    effects: tuple[tuple[str, ...], ...] = ()
    """For each term after the bar, the columns that it crosses. They are names, and are never evaluated."""

    @property
    def columns(self) -> list[Hashable]:
        return list(dict.fromkeys([*self.names, *(name for term in self.effects for name in term)]))


def specification(covariates: Names, columns: Sequence[Hashable]) -> Specification:
    """Read the option. A list, or text that names columns, is never a formula."""
    names = split_names(covariates, columns)
    if not isinstance(covariates, str) or all(name in columns for name in names):
        return Specification(tuple(dict.fromkeys(names)))
    before, *after = _split(covariates, "|")
    if len(after) > 1:
        raise DataError(
            f"The formula {covariates!r} has two bars. Give the covariates, one bar, and the fixed effects."
        )
    terms = _split(after[0], "+,") if after else []
    effects = tuple(tuple(_unwrapped(name, columns) for name in _crossed(term, columns)) for term in terms)
    if any(not name for term in effects for name in term):
        raise DataError(
            f"The formula {covariates!r} lacks a fixed effect after the bar. Name one, as in 'age | state'."
        )
    before = before.removeprefix("~").strip() if after else before
    names = [] if after and before in ("", "1") else split_names(before, columns)
    if not any(_OPERATORS.search(str(name)) and name not in columns for name in names):
        return Specification(tuple(dict.fromkeys(_unwrapped(str(name), columns) for name in names)), None, effects)
    return Specification(tuple(_variables(before, columns)), before.removeprefix("~"), effects)


def _split(text: str, marks: str) -> list[str]:
    """Split at the marks that are outside brackets and quotes."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if depth == 0 and len(token) == 1 and token in marks:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _crossed(term: str, columns: Sequence[Hashable]) -> list[str]:
    return [term] if term in columns else _split(term, "^:")


def _unwrapped(name: str, columns: Sequence[Hashable]) -> str:
    if name in columns:
        return name
    return (wrapped[1].strip() if (wrapped := _WRAPPED.fullmatch(name)) else name).strip("`")


def _variables(formula: str, columns: Sequence[Hashable]) -> list[str]:
    import formulaic

    try:
        parsed = formulaic.Formula(formula.removeprefix("~"))
        if hasattr(parsed, "lhs"):
            raise DataError(f"The formula {formula!r} has a left side. Give only the covariates, as in 'a + b'.")
        # formulaic overlooks the columns inside center(x), poly(x, 2) and other transforms that keep a state.
        written = {quoted or plain for quoted, plain in _NAME.findall(formula)} & set(columns)
        names = sorted(str(name) for name in {*map(str, parsed.required_variables), *written})
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise DataError(f"Cannot read the formula {formula!r}: {error} For column names, pass a list.") from None
    if not names:
        raise DataError(f"The formula {formula!r} uses no column. Check the names in it.")
    for name in names:
        if name not in columns:
            raise DataError(f"The formula {formula!r} uses {name!r}, which is no column. {suggest(name, columns)}")
    return names


def check_width(count: int) -> None:
    """Refuse more columns than the limit, before they are built."""
    if count > MAX_COLUMNS:
        raise DataError(
            f"The covariates make {count:,} columns, and the limit is {MAX_COLUMNS}. Use fewer. Fixed effects after "
            "a bar, as in 'age | state', have no limit."
        )


class Formula:
    """A formula on complete rows. It is code that the user wrote, and the data's text is never part of it."""

    def __init__(self, text: str, columns: Mapping[str, pd.Series]) -> None:
        import formulaic

        self.text, self._columns, self._terms = text, columns, list(formulaic.Formula(text))
        self._frame = pd.DataFrame({name: _widened(column).reset_index(drop=True) for name, column in columns.items()})
        factors = dict.fromkeys(factor.expr for term in self._terms for factor in term.factors)
        self._categories = {expr: found for expr in factors if (found := self._as_category(expr)) is not None}

    def _as_category(self, expr: str) -> Coded | None:
        if expr in self._columns:
            is_numeric = self._frame[expr].dtype.kind in "iufb"
            return None if is_numeric else factor_column(self._columns[expr], "covariate")
        if not expr.startswith("C("):
            return None
        if (name := _unwrapped(expr, ())) in self._columns:
            return factor_column(self._columns[name], "covariate")
        seen: list[pd.Series] = []

        def capture(values: Any, *_: Any, **__: Any) -> Any:
            seen.append(pd.Series(np.asarray(values), name=expr))
            return np.zeros(len(self._frame))

        self._matrix([expr], {"C": capture})
        return factor_column(seen[-1], "covariate")

    def _is_effect(self, term: Any) -> bool:
        return all(factor.expr in self._categories for factor in term.factors)

    @property
    def effects(self) -> list[Coded]:
        """The terms that are categories, or crosses of them."""
        crosses = ([self._categories[f.expr] for f in term.factors] for term in self._terms if self._is_effect(term))
        return [combine(cross, len(self._frame)) for cross in crosses]

    def columns(self, with_effects: bool) -> dict[str, pd.Series]:
        """Evaluate the other terms; or all of them, with a dummy for each category."""
        terms = [term for term in self._terms if with_effects or not self._is_effect(term)]
        sizes = (
            [self._categories[f.expr].levels for f in term.factors if f.expr in self._categories] for term in terms
        )
        check_width(sum(math.prod(levels) - bool(levels) for levels in sizes) - 1)
        matrix = self._matrix(terms, {}) if any(str(term) != "1" for term in terms) else {}
        return {str(name): matrix[name] for name in matrix if name != "Intercept"}

    def _matrix(self, terms: list[Any], context: dict[str, Any]) -> Any:
        import formulaic

        try:
            with np.errstate(all="ignore"):
                return formulaic.model_matrix(formulaic.Formula(terms), self._frame, context=context, na_action="raise")
        except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
            raise DataError(f"Cannot evaluate the formula {self.text!r}: {error}") from None


def _widened(column: pd.Series) -> pd.Series:
    """Make floats of numbers, so that small integers do not overflow, nor numbers in text become categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    coded = covariate_column(column) if column.nunique() > 1 else None
    if isinstance(coded, Coded) and as_scale(coded) is None and (coded.levels > 2 or not coded.is_ordered):
        return pd.Series(np.array(coded.labels, dtype=object)[coded.codes])
    try:
        return pd.Series(as_numbers(column, "covariate"))
    except DataError:
        return column
