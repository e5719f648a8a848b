"""A million rows with fixed effects of 10,000 and 20 levels, clustered, against one IV fit by pyfixest."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import identkit as ik
from benchmarks.timing import Comparison, python, seconds
from identkit.models.misreporting import misreport


def panel(n: int) -> pd.DataFrame:
    """Draw firms and years that move both the instrument and the outcome."""
    rng = np.random.default_rng(0)
    firm, year, v = rng.integers(n // 100, size=n), rng.integers(20, size=n), rng.integers(2, size=n)
    level = rng.uniform(-1, 1, n // 100)[firm] + (year - 9.5) / 20
    z = (rng.random(n) < 0.5 + 0.2 * level).astype(int)
    true = (rng.random(n) < 0.05 + 0.6 * z + 0.3 * v).astype(int)
    y = 2 * true + level + rng.standard_normal(n)
    return pd.DataFrame({"y": y, "T": misreport(true, 0.1, 0.15, rng), "z": z, "v": v, "firm": firm, "year": year})


def analyze(frame: pd.DataFrame, methods: str | None = None) -> None:
    ik.analyze(frame, "y", "T", "z", auxiliary="v", covariates="| firm + year", cluster="firm", methods=methods)


def run() -> Iterator[Comparison]:
    import pyfixest

    frame = panel(10**6)
    theirs = seconds(partial(pyfixest.feols, "y ~ 1 | firm + year | T ~ z", frame, vcov={"CRV1": "firm"}), 3)
    yield Comparison(
        "`iv` with fixed effects, against pyfixest", seconds(partial(analyze, frame, "iv"), 3), theirs, 1.5
    )
    yield Comparison("Every method with its set, against that fit", seconds(partial(analyze, frame), 2), theirs, 10)
    peak = float(python("-m", "benchmarks.effects"))
    yield Comparison("Its peak memory, against 1.5 GB", peak, 1.5, at_most=1, unit="GB")


if __name__ == "__main__":
    analyze(panel(10**6))
    with open("/proc/self/status") as status:  # The usual count would include the parent's memory before exec.
        print(next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e6)
