"""Estimation: against a generic optimiser, against one pass over the rows, and against imports."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from statsmodels.sandbox.regression.gmm import GMM

import identkit as ik
from benchmarks.timing import Comparison, python, seconds
from identkit.models.yanagi.printed_moments import moments


class RowLevelYanagi(GMM):
    """Yanagi's equation 11 under Assumption 4.4 (ii), for statsmodels."""

    def momcond(self, params: Any) -> Any:
        return moments(params, self.endog, *self.exog.T)


def run() -> Iterator[Comparison]:
    card = ik.datasets.card()
    columns = {"y": "lwage", "T": "college", "z": "nearc4", "v": "nearc2"}
    model = ik.models.get("yanagi")
    ik.estimate(model, card, columns)
    ours = seconds(lambda: ik.estimate(model, card, columns), 50)
    generic = RowLevelYanagi(
        card["lwage"].to_numpy(), card[["college", "nearc4", "nearc2"]].to_numpy(float), None, k_moms=11, k_params=11
    )
    start = np.array([1, 0.15, 0.68, 0.1, 0.1, 0.3, 0.25, 0.4, 0.5, 0.2, 0.2])
    with warnings.catch_warnings(action="ignore"):
        theirs = seconds(lambda: generic.fit(start, maxiter=0, optim_args={"disp": 0}).bse, 3)
        iterated = seconds(lambda: generic.fit(start, optim_args={"disp": 0}).bse, 1)
    yield Comparison("Yanagi on Card, against statsmodels' GMM with its defaults", ours, iterated, faster_by=100)
    yield Comparison("Yanagi on Card, against one step of statsmodels' GMM", ours, theirs, faster_by=100)

    frame = ik.models.ditraglia.Design().sample(10_000_000)
    model = ik.models.get("ditraglia")
    ik.estimate(model, frame)
    cell, y = (2 * frame["z"] + frame["T"]).to_numpy(copy=True), frame["y"].to_numpy(copy=True)
    yield Comparison(
        "DiTraglia at 10 million rows, against one weighted bincount",
        seconds(lambda: ik.estimate(model, frame)),
        seconds(lambda: np.bincount(cell, y)),
        at_most=20,
    )

    yield Comparison(
        "identkit analyze --example card, against importing sympy, cvxpy, pandas and scipy.stats",
        seconds(lambda: python("-m", "identkit", "analyze", "--example", "card")),
        seconds(lambda: python("-c", "import sympy, cvxpy, pandas, scipy.stats")),
        at_most=3,
    )
