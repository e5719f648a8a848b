"""One simulated study that has every design column, the options that use them, and two models a user might write."""

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import Ridge

from examples import balke_pearl
from identkit.symbolic import E, Eq, Model, P, assume, binary, outcome, parameter


def one_sided(name, honest=0, outcome_name="y"):
    """The README's model, in which those whose true treatment is `honest` never misreport it."""
    y, T, z, Ts = outcome(outcome_name), binary("T"), binary("z"), binary("T*", latent=True)
    liar = 1 - honest
    c, beta, rate = parameter("c"), parameter("beta"), parameter(f"alpha{liar}")
    return Model(
        assume("only true treatment moves the mean", Eq(E(y, given=[Ts, T, z]), c + beta * Ts)),
        assume("one group never misreports", Eq(P(liar == T, given=[Ts == honest, z]), 0)),
        assume("z does not change the error rate", Eq(P(honest == T, given=[Ts == liar, z]), rate)),
        target=beta,
        name=name,
    )


UNDERREPORTING = one_sided("underreporting")
BALKE_PEARL = balke_pearl.model


def sample(n=1200, seed=0):
    """Draw a study whose effect is 2. The instrument depends on `x` and `region`, which also move the outcome."""
    rng = np.random.default_rng(seed)
    x, region, v = rng.uniform(-1.5, 1.5, n), rng.integers(2, size=n), rng.integers(2, size=n)
    site, year = rng.integers(60, size=n), rng.integers(45, size=n)
    chance = expit(0.4 * x + 0.4 * region - 0.2)
    z = (rng.random(n) < chance) * 1
    truth = (rng.random(n) < 0.12 + 0.45 * z + 0.3 * v) * 1
    noise = 0.15 * rng.normal(size=60)[site] + 0.5 * rng.normal(size=n)
    y = 2 * truth + 0.2 * x + 0.2 * region + noise
    columns = {
        "y": y,
        "high": (y > 1) * 1,
        "truth": truth,
        "T": np.where(rng.random(n) < np.where(truth, 0.15, 0.08), 1 - truth, truth),
        "z": z,
        "z3": z + z * (rng.random(n) < 0.3 + 0.4 * truth),
        "v": v,
        "x": x,
        "chance": chance,
        "w": rng.uniform(0.5, 2, n),
        "count": rng.integers(1, 4, n),
    }
    groups = {"region": region, "site": site, "year": year, "family": rng.permutation(n) // 5, "layer": site % 6}
    return pd.DataFrame(columns | {name: [f"{name}{k}" for k in codes] for name, codes in groups.items()})


GROUPS = ["region", "site", "year", "family", "layer"]
DESIGNS = {
    "plain": {},
    "continuous": {"covariates": "x"},
    "effects": {"covariates": "| region"},
    "small groups": {"covariates": "| family"},
    "two-way effects": {"covariates": "x | site + year"},
    "weights": {"weights": "w"},
    "frequency": {"frequency": "count"},
    "clusters": {"cluster": "site"},
    "two-way clusters": {"cluster": ["site", "year"]},
    "strata": {"strata": "layer"},
    "where": {"where": "x > -1"},
    "flexible": {"covariates": "x + region", "adjust": "flexible"},
    "learner": {"covariates": "x", "adjust": "flexible", "learner": Ridge()},
    "cells": {"covariates": "region", "adjust": "cells"},
    "known": {"propensity": "chance"},
    "linear": {"covariates": "x", "propensity": "linear"},
    "logit": {"covariates": "x + region", "propensity": "logit"},
    "three values": {"instrument": "z3", "covariates": "x | region"},
    "survey": {"covariates": "x | region", "weights": "w", "cluster": "year", "strata": "layer", "where": "x > -1"},
    "panel": {"covariates": "x | site", "cluster": ["site", "year"], "frequency": "count"},
    "flexible survey": {"covariates": "x | region", "adjust": "flexible", "weights": "w", "cluster": "site"},
}
