"""Designs past a limit, and options that make no sense."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

import identkit as ik
from tests.studies import fieldwork


@contextmanager
def memory_under(megabytes):
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < megabytes * 1e6


def noise(n, **levels):
    rng = np.random.default_rng(0)
    columns = {name: rng.integers(count, size=n) for name, count in {"T": 2, "z": 2, "v": 2, **levels}.items()}
    return pd.DataFrame(columns | {"y": rng.normal(size=n), "x": rng.normal(size=n), "id": np.arange(n)})


def test_an_effect_for_every_row_builds_no_dummies():
    frame = noise(100_000)
    with memory_under(200):
        report = ik.analyze(frame, "y", "T", "z", auxiliary="v", covariates="C(id)")
    assert not report.applicable


def test_too_many_columns_are_refused_before_they_are_built():
    frame = noise(100_000)
    with memory_under(200), pytest.raises(ik.IdentkitError, match="the limit is 300"):
        ik.analyze(frame, "y", "T", "z", covariates="C(id):x")


def test_too_many_moments_stop_only_the_methods_that_need_them():
    frame = noise(20_000, z=50, v=50)
    with memory_under(300):
        report = ik.analyze(frame, "y", "T", "z", auxiliary="v", covariates="x", methods="iv,yanagi,lewbel")
    assert [found.status for found in report] == ["ok", "not-applicable", "not-applicable"]
    assert "the limit is 6,000" in report["lewbel"].notes[-1]


@pytest.fixture(scope="module")
def frame():
    return fieldwork.sample(300)


FLEXIBLE = {"covariates": "x", "adjust": "flexible"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "x", "adjust": "flexable"}, "Did you mean 'flexible'"),
        ({"covariates": "x | sight"}, "sight"),
        ({"covariates": "x | site | year"}, "bar"),
        ({"covariates": 3}, "list of columns"),
        ({"covariates": "x", "learner": LinearRegression()}, "flexible"),
        (FLEXIBLE | {"learner": "forest"}, "scikit-learn regressor"),
        (FLEXIBLE | {"learner": LinearRegression}, "scikit-learn regressor"),
        (FLEXIBLE | {"learner": (LogisticRegression(), LinearRegression())}, "a regressor, then a classifier"),
        (FLEXIBLE | {"learner": KNeighborsRegressor(), "weights": "w"}, "sample_weight"),
        (FLEXIBLE | {"learner": KNeighborsRegressor(1000)}, "learner KNeighborsRegressor failed"),
        (FLEXIBLE | {"propensity": "logit"}, "learns the propensity"),
        ({"covariates": "region", "adjust": "cells", "propensity": "chance"}, "from each cell"),
        ({"propensity": 1}, "between 0 and 1"),
        ({"propensity": "probit"}, "probit"),
        ({"cluster": ["site", "year", "family"]}, "two-way at most"),
        ({"cluster": ["site", "year"], "strata": "layer"}, "one-way within strata"),
        ({"cluster": "cite"}, "cite"),
        ({"strata": "layers"}, "layers"),
        ({"strata": ["layer", "region"]}, "strata"),
        ({"weights": ["w"]}, "weight"),
        ({"where": "x > 99"}, "No rows are left"),
        ({"where": "x"}, "Give a comparison"),
        ({"where": "age > 3"}, "age"),
        ({"where": 3}, "where"),
        ({"where": np.ones(300, dtype=bool)}, "where"),
        ({"rng": -1}, "rng"),
    ],
)
def test_a_bad_design_is_refused_alike_everywhere(frame, options, message):
    with pytest.raises(ik.IdentkitError, match=message):
        ik.analyze(frame, "y", "T", "z", methods="iv", **options)
    with pytest.raises(ik.IdentkitError, match=message):
        ik.confidence_set(fieldwork.UNDERREPORTING, frame, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "iv", "columns": {"x": "T"}}, "no declared model observes"),
        ({"methods": [fieldwork.BALKE_PEARL], "columns": "x=T"}, "Map each variable"),
        ({"methods": [fieldwork.BALKE_PEARL], "columns": {"x": "taken"}}, "taken"),
        ({"methods": [fieldwork.UNDERREPORTING], "columns": {"y": "x"}}, "binds the outcome"),
        ({"methods": ["iv", fieldwork.one_sided("iv")]}, "Two of the methods"),
    ],
)
def test_a_bad_binding_is_refused(frame, options, message):
    with pytest.raises(ik.IdentkitError, match=message):
        ik.analyze(frame, "y", "T", "z", **options)
