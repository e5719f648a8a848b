"""Read the table in an Excel workbook."""

import warnings
from pathlib import Path

import pandas as pd

from identkit.core.errors import DataError, OptionError, suggest
from identkit.data.reading.cells import fold, is_number
from identkit.data.reading.header import SAMPLE_ROWS, column_names, filled, find_header
from identkit.data.reading.options import Options, option
from identkit.data.reading.values import make_frame


def read_workbook(path: Path, options: Options) -> pd.DataFrame:
    """Read the sheet that the options name, or else the only one that holds data."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which do not matter here.
        with pd.ExcelFile(path) as book:
            sheet = _only_sheet(book, path.name) if options.sheet is None else _named_sheet(book, options.sheet)
            rows = _rows(book, sheet)
    header = find_header(rows, options.header_row, f"{path.name} (sheet {sheet!r})")
    names = column_names(rows[header])
    columns = [pd.Series([row[k] for row in rows[header + 1 :]], dtype=object) for k in range(len(names))]
    return make_frame(names, columns, options)


def _rows(book: pd.ExcelFile, sheet: str, limit: int | None = None) -> list[list[object]]:
    cells = pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=limit)
    # As words, TRUE and FALSE keep their names in the output.
    return [[str(cell) if isinstance(cell, bool) else cell for cell in row] for row in cells.to_numpy().tolist()]


def _named_sheet(book: pd.ExcelFile, sheet: str | int) -> str:
    names = list(map(str, book.sheet_names))
    for name in names:
        if isinstance(sheet, str) and fold(name) == fold(sheet):
            return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise OptionError(f"The workbook has no sheet {sheet!r}. {suggest(sheet, names)}")


def _only_sheet(book: pd.ExcelFile, source: str) -> str:
    names = list(map(str, book.sheet_names))
    if len(names) == 1:
        return names[0]
    samples = {name: [row for row in _rows(book, name, SAMPLE_ROWS) if filled(row)] for name in names}
    tables = [name for name, rows in samples.items() if sum(len(filled(row)) > 1 for row in rows) > 1]
    numeric = [name for name in tables if sum(any(map(is_number, row)) for row in samples[name]) > 1]
    candidates = numeric or tables or [name for name in names if samples[name]] or names[:1]
    if len(candidates) > 1:
        raise DataError(
            f"{source} has data on several sheets ({', '.join(map(repr, candidates))}). "
            f"Choose one with {option('sheet')}."
        )
    return candidates[0]
