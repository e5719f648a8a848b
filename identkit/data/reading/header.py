"""Find the row of column names among titles, notes and empty rows."""

from collections import Counter
from collections.abc import Sequence

from identkit.core.errors import DataError, OptionError
from identkit.data.reading.cells import clean, is_number
from identkit.data.reading.options import option

SAMPLE_ROWS = 200


def filled(row: Sequence[object]) -> set[int]:
    """Return the positions of the cells that are not empty."""
    return {position for position, cell in enumerate(row) if cell is not None and clean(str(cell))}


def find_header(rows: Sequence[Sequence[object]], header_row: int | None, source: str) -> int:
    """Return the index of the header: the first row of words that spans the columns of the data."""
    if header_row is not None:
        if header_row > len(rows) or not filled(rows[header_row - 1]):
            raise OptionError(f"Row {header_row} of {source} is empty. Point {option('header_row')} at the names.")
        return header_row - 1
    used = {index: cells for index, row in enumerate(rows[:SAMPLE_ROWS]) if (cells := filled(row))}
    if not used:
        raise DataError(f"{source} is empty: it has no header and no rows. Check the file.")
    body = list(used.values())[len(used) // 2 :]
    counts = Counter(position for cells in body for position in cells)
    usual = sorted(position for position, count in counts.items() if 2 * count > len(body))
    needed = set(usual[1:] or usual)  # A saved index has no name.
    wide = [index for index, cells in used.items() if 2 * len(cells) > len(usual)]
    for index in wide:
        if needed <= used[index]:
            numbers = sum(is_number(rows[index][position]) for position in used[index])
            if not numbers or (index == wide[0] and 2 * numbers < len(used[index])):  # A name may be a year.
                return index
            if 2 * numbers > len(used[index]):
                break
    if all(is_number(rows[wide[0]][position]) for position in used[wide[0]]):
        raise DataError(
            f"{source} seems to have no column names: row {wide[0] + 1} holds only numbers. "
            f"Add a row of names, or give its number with {option('header_row')}."
        )
    return wide[0]


def column_names(header: Sequence[object]) -> list[str]:
    """Return the names in a header. Repeated names stay repeated, so that neither is picked silently."""
    names = ["" if cell is None else clean(str(cell)) for cell in header]
    return [name or f"Unnamed: {position}" for position, name in enumerate(names)]
