"""Confidence sets: the Bonferroni interval against the paper's algorithm done row by row, and its growth with n."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import identkit as ik
from benchmarks.timing import Comparison, seconds
from identkit.findings.study import Study
from identkit.models.ditraglia.sets import bonferroni_sets
from tests import transcription


def bonferroni(frame: pd.DataFrame) -> None:
    """The interval alone, from the rows, which is all that the transcription computes."""
    bonferroni_sets(Study.of(frame, "y", "T", "z").seeded(0), "ditraglia")(0.95)


def run() -> Iterator[Comparison]:
    draws = np.random.default_rng(0).standard_normal((14, 5000))
    for name in ("ds1", "ds2"):
        frame = pd.read_csv(Path(__file__).parents[1] / "tests" / "peer" / f"{name}.csv")
        bonferroni(frame)
        slow = seconds(partial(transcription.bonferroni, *frame.to_numpy().T, draws, 0.005), 1)
        what = f"the Bonferroni interval on {name}, against the row-by-row interval"
        yield Comparison(what, seconds(partial(bonferroni, frame), 10), slow, faster_by=300)

    small, large = (ik.models.ditraglia.Design().sample(n) for n in (10**6, 10**7))
    yield Comparison(
        "the same at 10 million rows, against 1 million",
        seconds(partial(bonferroni, large), 2),
        seconds(partial(bonferroni, small), 3),
        at_most=12,
    )
