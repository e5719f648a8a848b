"""Bias and coverage with covariates, unequal sampling and clusters: ``python -m benchmarks.studies``."""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import identkit as ik
from identkit.models.misreporting import misreport

EFFECT = 2.0
OPTIONS: dict[str, dict[str, Any]] = {
    "continuous": {"covariates": ["x"]},
    "weights": {"weights": "w"},
    "clusters": {"cluster": "g"},
    "cells": {"covariates": ["x"]},
}
METHODS = ["iv", "ura", "yanagi", "ditraglia-sharp", "ditraglia", "mahajan", "lewbel"]


@dataclass(frozen=True)
class Design:
    """Samples in which ignoring the covariate, the weights or the clusters would mislead.

    Compliers are 60% of people. Treatment is exogenous given x, its effect is 2, and the rates are 0.1 and 0.15.
    """

    kind: str

    def sample(self, n: int, rng: Any = 0) -> pd.DataFrame:
        rng, n = np.random.default_rng(rng), 2 * n if self.kind == "weights" else n
        cluster = np.arange(n) // 20
        x = {"cells": rng.choice([-1.0, 1.0], n), "continuous": rng.uniform(-1.5, 1.5, n)}.get(self.kind, np.zeros(n))
        z, shock = rng.random(n) < expit(0.8 * x), np.zeros(n)
        if self.kind == "clusters":
            z, shock = (rng.random(n) < 0.5)[cluster], 0.5 * rng.standard_normal(n)[cluster]
        v, error = rng.integers(2, size=n), rng.standard_normal(n)
        true = (rng.random(n) < 0.05 + 0.6 * z + 0.3 * v).astype(int)
        y, report = EFFECT * true + x + shock + error, misreport(true, 0.1, 0.15, rng)
        frame = pd.DataFrame({"y": y, "T": report, "z": z.astype(int), "v": v, "x": x, "g": cluster})
        if self.kind != "weights":
            return frame
        chance = np.where((error > 0) == z, 0.7, 0.3)
        return frame.assign(w=1 / chance)[rng.random(n) < chance]

    def measure(self, frame: pd.DataFrame) -> dict[str, Any]:
        """Return each method's error, and whether its default set covers."""
        row: dict[str, Any] = {}
        for found in ik.analyze(frame, "y", "T", "z", auxiliary="v", methods=METHODS, **OPTIONS[self.kind]):
            truth = EFFECT / 0.75 if found.method == "iv" else EFFECT
            row[f"{found.method} error"] = None if found.estimate is None else found.estimate - truth
            row[f"{found.method} covers"] = None if found.confidence_set is None else truth in found.confidence_set
        return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(OPTIONS))
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    print("| design | method | median error | covers | samples with a set |\n" + "|---" * 5 + "|")
    for design in map(Design, arguments.designs):
        found = ik.simulate(design, design.measure, 4000, arguments.replications, jobs=arguments.jobs).astype(float)
        for name in METHODS:
            errors, covers = found[f"{name} error"].dropna(), found[f"{name} covers"]
            error = f"{errors.median():+.3f}" if len(errors) else ""
            print(f"| {design.kind} | `{name}` | {error} | {100 * covers.mean():.1f} | {covers.count()} |", flush=True)


if __name__ == "__main__":
    main()
