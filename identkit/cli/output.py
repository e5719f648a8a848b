"""Print a result as text or as JSON."""

import json
from typing import Annotated, Any

import typer

Json = Annotated[bool, typer.Option("--json", help="Print strict JSON, and nothing else.")]


def show(result: Any, as_json: bool) -> None:
    """Print a result's summary, or its dictionary."""
    print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else result.summary())
