"""Data whose sample moments are exactly those of a known population: full factorial designs."""

import numpy as np
import pandas as pd


def factorial(**sizes):
    return dict(zip(sizes, np.indices(tuple(sizes.values())).reshape(len(sizes), -1), strict=True))


def report(treated, draw, alpha0, alpha1):
    """Misreport at rates that are multiples of 0.1, given a draw that is uniform on 0..9."""
    return np.where(draw < np.round(10 * np.where(treated, alpha1, alpha0)), 1 - treated, treated)


def constant_effect(beta=1.5, alpha0=0.1, alpha1=0.2, tenths=(2, 7), endogenous=True):
    """`tenths` of people are treated at each value of z. The error is skewed."""
    f = factorial(z=len(tenths), u=10, noise=3, draw=10)
    treated = (f["u"] < np.array(tenths)[f["z"]]).astype(int)
    error = np.array([-1.0, -0.5, 1.5])[f["noise"]] + endogenous * (f["u"] ** 2 - 28.5) / 30
    return pd.DataFrame({"y": 3 + beta * treated + error, "T": report(treated, f["draw"], alpha0, alpha1), "z": f["z"]})


def auxiliary(tenths, gaps, alpha0, alpha1):
    """tenths[z][v] are treated; the outcome gap and the rates may differ by z; v shifts the outcome."""
    tenths = np.array(tenths)
    f = factorial(z=len(tenths), v=tenths.shape[1], u=10, noise=2, draw=10)
    z, v = f["z"], f["v"]
    treated = (f["u"] < tenths[z, v]).astype(int)
    y = np.array(gaps)[z] * treated + np.sin(v) + 0.2 * z * v + f["noise"]
    rates = (np.broadcast_to(rate, len(tenths))[z] for rate in (alpha0, alpha1))
    return pd.DataFrame({"y": y, "T": report(treated, f["draw"], *rates), "z": z, "v": v, "treated": treated})
