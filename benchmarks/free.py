"""What options that carry no information cost in width: ``python -m benchmarks.free``."""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import identkit as ik
from benchmarks.groups import EFFECT, NAMES, RATES, default_sets
from identkit.findings.study import Study
from identkit.models.methods import METHODS
from identkit.models.misreporting import misreport

_NAMES = ["ols", *NAMES]  # The others need checked rows, an audit, a second report or a cap.
OPTIONS: dict[str, dict[str, Any]] = {
    "none": {},
    "continuous": {"covariates": "x"},
    "8 levels": {"covariates": "C(k)"},
    "a level for 100 rows": {"covariates": "| g"},
    "weights of 1 to 1.001": {"weights": "w"},
    "one row a cluster": {"cluster": "id"},
}


@dataclass(frozen=True)
class Irrelevant:
    """A plain random sample that meets every method's assumptions, with columns that have nothing to do with it."""

    def sample(self, n: int, rng: Any = 0) -> pd.DataFrame:
        rng = np.random.default_rng(rng)
        z, v = rng.integers(2, size=(2, n))
        true = (rng.random(n) < 0.05 + 0.6 * z + 0.3 * v).astype(int)
        main = {"y": EFFECT * true + rng.standard_normal(n), "T": misreport(true, *RATES, rng), "z": z, "v": v}
        idle = {"x": rng.standard_normal(n), "k": rng.integers(8, size=n), "w": rng.uniform(1, 1.001, n)}
        return pd.DataFrame(main | idle | {"g": np.arange(n) // 100, "id": np.arange(n)})


def widths(frame: pd.DataFrame) -> dict[str, float]:
    """Return the width of each method's default set under each option."""
    row = {}
    for label, options in OPTIONS.items():
        study = Study.of(frame, "y", "T", "z", auxiliary="v", **options)
        row |= {f"{name}/{label}": default_sets(METHODS[name], study)(0.95).width for name in _NAMES}
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    print("| n | option | least ratio | greatest ratio |\n|---|---|---|---|")
    for n in (2_000, 20_000):
        medians = ik.simulate(Irrelevant(), widths, n, arguments.replications, jobs=arguments.jobs).median()
        for label in list(OPTIONS)[1:]:
            ratios = pd.Series({name: medians[f"{name}/{label}"] / medians[f"{name}/none"] for name in _NAMES})
            ends = (f"{ratios[name]:.3f} (`{name}`)" for name in (ratios.idxmin(), ratios.idxmax()))
            print(f"| {n:,} | {label} | {' | '.join(ends)} |", flush=True)


if __name__ == "__main__":
    main()
