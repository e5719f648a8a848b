"""Confidence sets: the Bonferroni interval against the paper's algorithm done row by row; growth with n and z."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import identkit as ik
from benchmarks.timing import Comparison, python, seconds
from identkit.findings.study import Study
from identkit.models.ditraglia.bonferroni import seeded_draws
from identkit.models.ditraglia.sets import bonferroni_sets
from identkit.models.misreporting import misreport
from tests import transcription


def bonferroni(frame: pd.DataFrame) -> None:
    """The interval alone, from the rows, which is all that the transcription computes."""
    seeded_draws.cache_clear()  # A first call makes them.
    bonferroni_sets(Study.of(frame, "y", "T", "z").seeded(0), "ditraglia")(0.95)


def graded(values: int, n: int = 20_000) -> pd.DataFrame:
    """A sample whose take-up rises evenly over the instrument's values."""
    rng = np.random.default_rng(0)
    z, x = rng.integers(values, size=n), rng.standard_normal(n)
    true = (rng.random(n) < 0.15 + 0.7 * z / (values - 1)).astype(int)
    y = 2 * true + 0.5 * x + rng.standard_normal(n)
    return pd.DataFrame({"y": y, "T": misreport(true, 0.1, 0.15, rng), "z": z, "x": x})


_FIRST_CALL = """
import sys, time
import identkit as ik, identkit.analysis
from benchmarks.inference import graded
frame, start = graded(int(sys.argv[1])), time.process_time()
ik.analyze(frame, "y", "T", "z", covariates=sys.argv[2] or None)
print(time.process_time() - start)
"""


def many_values() -> Iterator[Comparison]:
    """Each is the first call in a fresh process, so that it pays for deriving the models, as a user does."""
    for covariate in ("", "x"):
        many, binary = (float(python("-c", _FIRST_CALL, values, covariate)) for values in ("50", "2"))
        what = f"analyze with 50 values of the instrument and {'a' if covariate else 'no'} covariate, against 2"
        yield Comparison(what, many, binary, at_most=25)


def run() -> Iterator[Comparison]:
    draws = np.random.default_rng(0).standard_normal((14, 5000))
    for name in ("ds1", "ds2"):
        frame = pd.read_csv(Path(__file__).parents[1] / "tests" / "peer" / f"{name}.csv")
        bonferroni(frame)
        slow = seconds(partial(transcription.bonferroni, *frame.to_numpy().T, draws, 0.005), 1)
        what = f"the Bonferroni interval on {name}, against the row-by-row interval"
        yield Comparison(what, seconds(partial(bonferroni, frame), 10), slow, faster_by=300)

    yield from many_values()

    small, large = (ik.models.ditraglia.Design().sample(n) for n in (10**6, 10**7))
    yield Comparison(
        "the same at 10 million rows, against 1 million",
        seconds(partial(bonferroni, large), 2),
        seconds(partial(bonferroni, small), 3),
        at_most=12,
    )
