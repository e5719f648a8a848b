"""Run the command line as ``python -m identkit``."""

from identkit.cli import main

main()
