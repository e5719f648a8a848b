"""Simulated studies with a covariate, unequal sampling or clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from identkit.models.misreporting import misreport

EFFECT = 2.0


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
