"""Push the reduction down to a lazy engine, through narwhals, so that the rows never enter memory.

One pass finds the outcome's range. A second groups by the discrete columns and a fine bin of the
outcome, and sums its powers. Moments are exact. For quantiles, each bin's rows are moved to its two
edges, keeping their mean: that spreads the distribution, and so can only widen a bound.
"""

import math
import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from identkit.core.comparisons import COMPARISONS
from identkit.core.errors import DataError
from identkit.data.columns import discrete_column, real_column
from identkit.data.files import read
from identkit.data.lookup import Reference, resolve
from identkit.data.sample import Roles, RowSums, Sample, bind

BINS = 4096
LARGE_FILE = 5_000_000
"""A Parquet file with more rows than this is read lazily."""
_PEEK = 100_000


def load(source: Any, roles: Roles, order: int) -> Sample:
    """Read any source and bind its columns, reducing it in its own engine where that is possible."""
    options = roles.design.read_options
    lazy = None if options else _as_lazy(source)
    if lazy is None:
        return bind(read(source, options), roles)
    columns = lazy.collect_schema().names()
    main = {role: resolve(columns, name, role) for role, (name, _) in roles.main.items()}
    outcome = next((role for role, (_, kind) in roles.main.items() if kind == "real"), None)
    extra = [resolve(columns, name, role).column for role, names in roles.extra(columns).items() for name in names]
    if (
        extra
        or outcome is None
        or order > 3
        or not lazy.collect_schema()[main[outcome].column].is_numeric()
        or main[outcome].operator
    ):
        needed = dict.fromkeys([*(item.column for item in main.values()), *extra])
        return bind(_collect(lazy.select(*needed)), roles)
    return _reduced(lazy, roles, main, outcome, max(order, 1))


def _as_lazy(source: Any) -> Any:
    if isinstance(source, pd.DataFrame | Mapping):
        return None
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.suffix.lower() not in (".parquet", ".pq") or not path.is_file():
            return None
        import pyarrow.parquet

        try:
            if pyarrow.parquet.read_metadata(path).num_rows <= LARGE_FILE:
                return None
        except (OSError, ValueError):
            return None  # The ordinary reader explains what is wrong.
        import duckdb

        connection = duckdb.connect()
        connection.execute("SET enable_progress_bar = false")  # It would go to standard output, among the JSON.
        source = connection.read_parquet(str(path))
    import narwhals as nw

    frame = nw.from_native(source, pass_through=True)
    return frame if isinstance(frame, nw.LazyFrame) else None


def _collect(frame: Any) -> pd.DataFrame:
    return frame.collect().to_pandas()


def _expression(reference: Reference, schema: Any) -> Any:
    import narwhals as nw

    # By position, since an engine might read a name as a pattern.
    column = nw.nth(schema.names().index(reference.column))
    column = column.fill_nan(None) if schema[reference.column].is_float() else column
    if reference.operator is None:
        return column
    return nw.when(~column.is_null()).then(COMPARISONS[reference.operator](column, reference.value).cast(nw.Int32))


def _reduced(lazy: Any, roles: Roles, main: Mapping[str, Reference], outcome: str, order: int) -> Sample:
    import narwhals as nw

    shown: dict[str, Hashable] = {
        role: ref.column if ref.operator is None else roles.main[role][0] for role, ref in main.items()
    }
    keys = {f"key{k}": role for k, role in enumerate(main) if role != outcome}
    schema = lazy.collect_schema()
    y = _expression(main[outcome], schema).cast(nw.Float64)
    frame = lazy.select(y=y, **{key: _expression(main[role], schema) for key, role in keys.items()})
    peek = _collect(frame.head(_PEEK))
    for key, role in keys.items():  # A continuous column would make as many groups as rows.
        if peek[key].nunique() > 1:
            discrete_column(pd.Series(peek[key].dropna(), name=shown[role]), role)

    y = nw.col("y")
    low, high, centre = _collect(frame.select(low=y.min(), high=y.max(), centre=y.mean())).iloc[0].astype(float)
    if math.isnan(low):
        raise DataError(f"The data have no rows with a value of {shown[outcome]!r}. Check the file, or its filter.")
    real_column(pd.Series([low, high], name=shown[outcome]), outcome)
    width = (high - low) / BINS
    frame = frame.with_columns(bin=((y - low) / width).floor(), p1=(y - centre) / (high - low))
    for j in range(2, 2 * order + 1):
        frame = frame.with_columns((nw.col(f"p{j - 1}") * nw.col("p1")).alias(f"p{j}"))
    powers = [f"p{j}" for j in range(1, 2 * order + 1)]
    totals = nw.len().alias("p0"), y.max(), *(nw.col(p).sum() for p in powers)
    table = _collect(frame.group_by(*keys, "bin").agg(*totals))
    table = table.sort_values(["bin", *keys], ignore_index=True)
    sums = table[["p0", *powers]].to_numpy(dtype=float, na_value=0.0)

    # Two rows for each group, at its bin's edges; or one, if its values are all the same.
    mean, top = centre + (high - low) * sums[:, 1] / sums[:, 0], table["y"].to_numpy(float, na_value=np.nan)
    start = low + width * table["bin"].to_numpy(float, na_value=np.nan)
    is_point = top - mean < 1e-5 * width
    edges = np.where(is_point, top, [start, np.maximum(start + width * (1 - 1e-6), mean)])
    upper = np.where(is_point | np.isnan(start), 0, ((mean - start) / width).clip(1e-9, 1 - 1e-9))
    rows = pd.concat([table[list(keys)]] * 2, ignore_index=True).assign(y=edges.ravel())
    rows.columns = pd.Index([*(shown[role] for role in keys.values()), shown[outcome]])
    named = replace(roles, main={role: (shown[role], kind) for role, (_, kind) in roles.main.items()})
    sample = bind(rows, named, np.concatenate([1 - upper, upper]) * np.tile(sums[:, 0], 2))

    exact = np.vstack([sums, np.zeros_like(sums)])[sample.kept]
    spread = math.sqrt(exact[:, 2].sum() / exact[:, 0].sum())
    note = (
        f"The data were reduced by their own engine. Moments are exact. Methods that use quantiles see the outcome "
        f"in bins of width {width:.3g}, which can widen their bounds slightly and not narrow them."
    )
    standardized = RowSums(exact / spread ** np.arange(exact.shape[1]), centre, spread * (high - low))
    return replace(sample, exact=standardized, notes=(note,))
