"""The few things that every reduction asks of an engine."""

from typing import Any

import narwhals as nw
import pandas as pd

from identkit.core.comparisons import COMPARISONS
from identkit.data.lookup import Reference

PEEK = 100_000
"""The rows looked at first, to see that a column is not continuous."""


class Irreducible(Exception):
    """The analysis needs the rows themselves. The message ends a sentence, after "because"."""


def collect(frame: Any) -> pd.DataFrame:
    """Run a query."""
    return frame.collect().to_pandas()


def is_number(lazy: Any, reference: Reference) -> bool:
    """Whether a column is stored as numbers."""
    return lazy.collect_schema()[reference.column].is_numeric()


def expression(reference: Reference, schema: Any) -> Any:
    """Return a column, or its comparison with a threshold, with NaN as missing."""
    # By position, since an engine might read a name as a pattern.
    column = nw.nth(schema.names().index(reference.column))
    column = column.fill_nan(None) if schema[reference.column].is_float() else column
    if reference.operator is None:
        return column
    return nw.when(~column.is_null()).then(COMPARISONS[reference.operator](column, reference.value).cast(nw.Int32))
