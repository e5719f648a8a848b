"""The tables that can be regenerated, by name."""

from collections.abc import Callable
from functools import partial

from identkit.core.errors import check_choice
from identkit.models.ditraglia import tables as ditraglia
from identkit.models.ura import tables as ura
from identkit.models.yanagi import tables as yanagi
from identkit.replicate.table import Replication, Settings

_PAPERS = {"yanagi": (yanagi.replicate, 7), "ura": (ura.replicate, 7), "ditraglia": (ditraglia.replicate, 20)}
TABLES: dict[str, Callable[[Settings], Replication]] = {
    f"{paper}-{number}": partial(replicate, number)
    for paper, (replicate, count) in _PAPERS.items()
    for number in range(1, count + 1)
} | {"ura-curves": ura.curves}


def select(text: str) -> list[str]:
    """Return the tables meant by some names with commas between them. A paper's name means all of its tables."""
    names = [name.strip().lower() for name in text.split(",")]
    for name in names:
        check_choice("table", name, [*_PAPERS, *TABLES])
    return list(dict.fromkeys(table for name in names for table in TABLES if name in (table, table.split("-")[0])))
