"""Turn what the user passes into a data frame."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from identkit.core.errors import DataError


def read(source: Any, options: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """Return a data frame as it is, or read one from a CSV file."""
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, Mapping):
        try:
            return pd.DataFrame(source)
        except ValueError as error:
            raise DataError(f"Cannot make a table of these columns ({error}). Give each the same length.") from None
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"Cannot read data from a {type(source).__name__}. Pass a data frame or a file's path.")
    path = Path(source).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {str(source)!r}. Check the path.")
    try:
        return pd.read_csv(path, float_precision="round_trip")
    except pd.errors.EmptyDataError:
        raise DataError(f"{path.name} is empty: it has no header and no rows. Check the file.") from None
    except (ValueError, OSError) as error:
        raise DataError(f"Cannot read {path.name} as CSV ({error}). Save it as UTF-8 with commas.") from None
