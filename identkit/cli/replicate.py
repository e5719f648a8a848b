"""``identkit replicate``."""

import json
from pathlib import Path
from typing import Annotated

import typer

from identkit.cli.output import Json

_TABLES = "yanagi-1 to yanagi-7, ura-1 to ura-7, ura-curves, ditraglia-1 to ditraglia-20, a paper's name, or a list."


def replicate(
    table: Annotated[str, typer.Argument(help=_TABLES, show_default=False)],
    replications: Annotated[int | None, typer.Option(help="Samples for each simulated cell.", min=2)] = None,
    jobs: Annotated[int, typer.Option(help="Processes; -1 for all cores.")] = -1,
    everything: Annotated[bool, typer.Option("--all", help="Run every cell of a large table.")] = False,
    seed: Annotated[int, typer.Option(help="The seed of all random draws.", min=0)] = 0,
    checkpoint: Annotated[Path | None, typer.Option(help="A folder for finished work, to resume from.")] = None,
    as_json: Json = False,
) -> None:
    """Regenerate a paper's table, beside the published figures."""
    from identkit.models.catalogue import TABLES, select
    from identkit.replicate.table import Settings

    settings = Settings(replications, jobs, everything, seed, checkpoint)
    results = (TABLES[name](settings) for name in select(table))
    if as_json:
        print(json.dumps({"tables": [result.to_dict() for result in results]}, indent=2, allow_nan=False))
        return
    for result in results:
        print(result.summary(), end="\n\n", flush=True)
