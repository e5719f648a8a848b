import json
import sys
from types import SimpleNamespace

import pytest

import identkit as ik
from identkit.cli import main


@pytest.fixture(scope="session")
def survey():
    """Rows that suit every method, with covariates, weights, counts, clusters and a propensity."""
    rows = ik.models.yanagi.Design(3, 0.1, 0.1).sample(3000, rng=1)
    i = rows.index
    return rows.assign(
        k=i % 2, j=i % 3, x=i % 101 / 101, w=1 + i % 7 / 4, count=1 + i % 5, g=i // 30, p=0.4 + i % 11 / 50
    )


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the command line's entry point in this process."""

    def run(*words):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["identkit", *map(str, words)])
        try:
            code = main()
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code or 0, out=out, err=err)

    return run


@pytest.fixture
def command_json(command):
    """Run a command with --json, and parse all that it prints as strict JSON."""

    def run(*words):
        done = command(*words, "--json")
        assert done.code == 0, done.err
        return json.loads(done.out, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON"))

    return run
