"""Find the column that a user means."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import pandas as pd

from identkit.core.errors import DataError, suggest


@dataclass(frozen=True)
class Reference:
    """A column, or a comparison of a column with a number such as ``educ >= 14``."""

    column: Hashable
    operator: str | None = None
    """One of ``<  <=  >  >=  ==  !=``."""
    value: float = 0.0


def resolve(columns: Sequence[Hashable], name: Hashable, role: str) -> Reference:
    """Match what the user typed to the data's column names."""
    if not isinstance(name, Hashable) or name not in columns:
        raise DataError(f"The data have no column {name!r}, given as the {role}. {suggest(name, columns)}")
    if list(columns).count(name) > 1:
        raise DataError(f"The data have several columns named {name!r}, given as the {role}. Rename all but one.")
    return Reference(name)


def find_column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """Return the values that a name refers to, with anything missing as NA."""
    return frame[resolve(list(frame.columns), name, role).column]
