"""Read sources whose columns already have types: frames in memory, Parquet, Stata, SPSS and SAS."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from identkit.core.errors import DataError
from identkit.data.reading.notes import VALUE_LABELS
from identkit.data.reading.options import Options

STATISTICAL = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".sas7bdat": "sas7bdat", ".xpt": "xport"}


def from_memory(source: Any) -> pd.DataFrame:
    """Return a pandas frame as it is, and convert any other table to one."""
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, Mapping):
        try:
            return pd.DataFrame(dict(source))
        except (ValueError, TypeError) as error:
            raise DataError(f"Cannot make a table of these columns ({error}). Give each the same length.") from None
    import narwhals

    frame = narwhals.from_native(source, eager_only=True, pass_through=True)
    if not isinstance(frame, narwhals.DataFrame):
        raise DataError(f"Cannot read data from a {type(source).__name__}. Pass a data frame or a file's path.")
    return frame.to_pandas()


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    """Read a Parquet file. A named index that pandas saved with it becomes a column."""
    frame = pd.read_parquet(path)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def read_statistical(path: Path, options: Options) -> pd.DataFrame:
    """Read a Stata, SPSS or SAS file as its codes, with the value labels in a note."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{STATISTICAL[path.suffix.lower()]}")
    frame, metadata = read(str(path), encoding=options.encoding, disable_datetime_conversion=True)
    labels = {
        name: {float(code): str(text) for code, text in codes.items() if not isinstance(code, str)}
        for name, codes in metadata.variable_value_labels.items()
    }
    if labels:
        frame.attrs[VALUE_LABELS] = labels
    return frame
