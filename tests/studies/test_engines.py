"""Every lazy engine agrees with pandas."""

import duckdb
import numpy as np
import pandas as pd
import polars
import pytest

import identkit as ik
from benchmarks.groups import Groups
from identkit.moments import lazy
from identkit.moments.lazy import binning, designed


@pytest.fixture(scope="module")
def frame():
    frame = ik.models.ditraglia.Design(2).sample(30_000).astype(float).rename(columns={"y": 'y "a"; b'})
    frame.iloc[:7, 0], frame.iloc[7:10, 2] = np.nan, np.nan
    return frame.assign(y=lambda d: d.iloc[:, 0])


@pytest.fixture(params=["duckdb", "polars", "dask", "parquet"])
def source(request, frame, tmp_path, monkeypatch):
    frame.to_parquet(path := tmp_path / "rows.parquet")
    if request.param == "dask":
        import dask.dataframe
        from distributed import Client

        with Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None):
            yield dask.dataframe.from_pandas(frame, npartitions=3)
    elif request.param == "parquet":
        monkeypatch.setattr(lazy, "LARGE_FILE", 1000)
        yield path
    else:
        engine = __import__(request.param)
        yield engine.read_parquet(str(path)) if request.param == "duckdb" else engine.scan_parquet(path)


def test_an_engine_agrees_with_pandas(source, frame):
    ours, theirs = (ik.analyze(data, 'y "a"; b', "T >= 1", "z") for data in (source, frame))
    assert "their own engine" in ours.notes[0]
    assert (ours.n, ours.dropped_by_reason) == (theirs.n, theirs.dropped_by_reason)
    for found, expected in zip(ours, theirs, strict=True):
        assert found.status == expected.status
        for name, tolerance in [("estimate", 1e-8), ("std_error", 1e-8), ("bounds", 5e-3)]:
            assert (getattr(found, name) or 0) == pytest.approx(getattr(expected, name) or 0, rel=tolerance)
        if expected.confidence_set is not None:
            assert found.confidence_set.width == pytest.approx(expected.confidence_set.width, rel=0.03)
    assert ours["ditraglia-sharp"].bounds[0] <= theirs["ditraglia-sharp"].bounds[0]


def test_a_binary_outcome_stays_binary(frame):
    frame = frame.dropna().assign(y=lambda d: (d["y"] > 1).astype(int))
    ours, theirs = (ik.analyze(data, "y", "T", "z").tidy() for data in (polars.from_pandas(frame).lazy(), frame))
    assert ours["status"].tolist() == theirs["status"].tolist()
    np.testing.assert_allclose(ours.select_dtypes("number"), theirs.select_dtypes("number"), rtol=1e-5, atol=1e-8)


def test_a_continuous_instrument_is_brought_into_memory(frame):
    frame = frame.assign(dose=frame["T"] + np.sin(np.arange(len(frame))))
    lazy, plain = (
        ik.analyze(rows, "y", "T", "dose", methods="iv") for rows in (polars.from_pandas(frame).lazy(), frame)
    )
    assert lazy["iv"].estimate == pytest.approx(plain["iv"].estimate) and "into memory" in lazy.notes[0]


@pytest.fixture(scope="module")
def people():
    """A survey whose weights depend on the outcome, with every kind of unusable row."""
    rng, n = np.random.default_rng(0), 8_000
    cluster, v, x = rng.integers(60, size=n), rng.integers(3, size=n), rng.integers(3, size=n)
    stratum = cluster % 4
    chance = 0.35 + 0.1 * stratum
    z = rng.random(n) < chance
    treated = rng.random(n) < 0.1 + 0.5 * z + 0.15 * v
    y = 2 * treated + 0.3 * (x + stratum + rng.standard_normal(60)[cluster]) + rng.standard_t(5, n)
    report = np.where(treated, rng.random(n) > 0.2, rng.random(n) < 0.1)
    frame = pd.DataFrame({"y": y, "T": np.where(report, "yes", "no"), "z": z, "v": v, "x": x, "chance": chance})
    frame = frame.assign(
        c=cluster // 4 + 0.0,
        village=cluster,
        year=rng.integers(45, size=n),
        family=np.arange(n) // 4,
        s=stratum,
        w=rng.lognormal(0, 0.5, n) * (1 + (y > 1)),
        f=rng.integers(4, size=n) + 0.0,
        age=rng.random(n).astype("float32"),
        tenth=np.float32(0.1) * rng.integers(3, size=n).astype("float32"),
        asked=rng.choice(["yes", " Yes", "no", "NA"], n),
        region=rng.choice(["north", "North ", "NA", "south", ""], n),
    )
    for start, (name, value) in enumerate([("y", np.nan), ("w", 0), ("w", np.nan), ("c", np.nan), ("f", np.nan)]):
        frame.loc[3 * start : 3 * start + 5, name] = value
    return frame


@pytest.fixture(autouse=True)
def few_groups(monkeypatch):
    """Leave many rows to a group, as a large table does."""
    monkeypatch.setattr(designed, "FINE_GROUPS", 3_000)
    monkeypatch.setattr(designed, "CLUSTER_GROUPS", 3_000)
    monkeypatch.setattr(binning, "_HISTOGRAM", 64)


def agree(source, frame, outcome="y", note="reduced by their own engine. Moments", rel=1e-6, **options):
    """Hold an analysis of a lazy table against that of its rows."""
    options = {"interval": "none", **options}
    ours, theirs = (ik.analyze(data, outcome, "T", "z", **options) for data in (source, frame))
    assert note in ours.notes[0]
    assert ours.notes[1:] == theirs.notes
    assert (ours.n, ours.dropped_by_reason, ours.columns) == (theirs.n, theirs.dropped_by_reason, theirs.columns)
    for found, expected in zip(ours, theirs, strict=True):
        assert found.status == expected.status
        for name in ("estimate", "std_error", "bounds"):
            tolerance = 1e-3 if found.method == "ditraglia-sharp" else rel
            assert (getattr(found, name) or 0) == pytest.approx(getattr(expected, name) or 0, rel=tolerance)
        if expected.confidence_set is not None:
            np.testing.assert_allclose(found.confidence_set.pieces, expected.confidence_set.pieces, rtol=0.01)
    return ours


def scan(frame):
    return polars.from_pandas(frame).lazy()


SOME = "ols,iv,ura,ditraglia-sharp,ditraglia,mahajan"
DESIGNS = {
    "everything": {
        "weights": "w",
        "frequency": "f",
        "cluster": "c",
        "strata": "s",
        "where": "age > 0.3",
        "auxiliary": "v",
        "methods": None,
    },
    "sets": {"weights": "w", "cluster": "village", "methods": "ura,ditraglia-sharp", "interval": "default"},
    "weights": {"weights": "w", "bins": 5},
    "frequency": {"frequency": "f", "where": ["asked", "tenth <= 0.1"]},
    "strata": {"weights": "w", "strata": "s", "where": "y > 0"},
    "two-way": {"cluster": "village,year"},
    "effects": {"weights": "w", "cluster": "village", "covariates": "| s", "rel": 1e-5},
    "nested effects": {"cluster": "village", "covariates": "| village"},
    "formula": {"covariates": "x + I(x**2) + C(region)", "adjust": "pooled"},
    "cells": {"weights": "w", "covariates": "x", "adjust": "cells", "methods": "ura,mahajan"},
    "known propensity": {"weights": "w", "propensity": "chance"},
    "logit": {"cluster": "village", "covariates": "s", "propensity": "logit"},
    "measurements": {"weights": "w", "measurements": "v", "methods": "ura"},
    "threshold": {"outcome": "y > 1", "cluster": "village"},
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_is_reduced(people, name):
    source = duckdb.from_df(people) if list(DESIGNS).index(name) % 2 else scan(people)
    agree(source, people, **{"methods": SOME, **DESIGNS[name]})


def test_dask_reduces_a_design(people, monkeypatch):
    import dask.dataframe

    monkeypatch.setattr(binning, "_HISTOGRAM", 4096)  # Each pass is slow to plan.
    options = {"weights": "w", "cluster": "c", "where": "asked", "bins": 2, "methods": "iv,ura,ditraglia"}
    agree(dask.dataframe.from_pandas(people, npartitions=2), people, **options)


@pytest.mark.parametrize(
    "change",
    [np.round, lambda y: y.clip(1, 3), lambda y: y.where(y.abs() > 2, 0), lambda y: np.exp(2 * y), lambda y: y + 1e6],
    ids=["few values", "censored", "heaped", "heavy tail", "far origin"],
)
def test_an_awkward_outcome_keeps_its_quantiles(people, change):
    frame = people.assign(y=change(people["y"]))
    agree(scan(frame), frame, weights="w", cluster="village", methods="iv,ura,ditraglia-sharp")


def test_a_declared_model_gets_its_further_variable(people):
    options = {"methods": [ik.models.lewbel.declare()], "columns": {"v": "x"}}
    assert "x" in agree(scan(people), people, **options).columns["variables"]


def test_sharp_bounds_keep_their_bins(people):
    ours, theirs = (ik.sharp_bounds("ura", data, bins=3, weights="w") for data in (scan(people), people))
    assert ours.bounds == pytest.approx(theirs.bounds, rel=1e-4)


@pytest.mark.parametrize("local", [{}, {"at": {"x": 1}, "bandwidth": 1.0}], ids=["logistic", "local"])
def test_rates_that_vary_with_covariates_are_reduced(people, local):
    options = {"weights": "w", "cluster": "village", "covariates": "x", **local}
    ours, theirs = (ik.estimate("mahajan", data, **options) for data in (scan(people), people))
    assert any("Moments are exact" in note for note in ours.notes)
    assert theirs.std_error is not None
    assert (ours.estimate, ours.std_error) == pytest.approx((theirs.estimate, theirs.std_error))


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"covariates": "age"}, "'age' is continuous"),
        ({"covariates": "poly(x, 2)"}, "poly(x, 2) may depend"),
        ({"covariates": "I(x > x.mean())"}, "may depend"),
        ({"covariates": "x", "adjust": "flexible"}, "folds"),
        ({"covariates": "| family"}, "have few rows"),
        ({"covariates": "| village", "weights": "w"}, "own weight"),
        ({"covariates": "x", "weights": "x"}, "two roles"),
    ],
)
def test_what_needs_the_rows_gets_them(people, options, why):
    agree(scan(people), people, note=why, methods="ols", **options)


def test_too_many_groups_are_collected(people, monkeypatch):
    monkeypatch.setattr(designed, "MAX_GROUPS", 100)
    agree(scan(people), people, note="combinations", methods="iv", cluster="family")


@pytest.mark.parametrize(("name", "value"), [("w", -1), ("w", np.inf), ("f", 0.5), ("f", -2), ("y", np.inf), ("x", 7)])
def test_bad_values_are_refused_in_the_same_words(people, name, value):
    frame, messages = people.assign(x=1), []
    frame.loc[100:140, name] = value
    for data in (duckdb.from_df(frame), frame):
        with pytest.raises(ik.IdentkitError) as refusal:
            ik.analyze(data, "y", "T", "z", weights="w", frequency="f", where=["asked", "x"])
        messages.append(str(refusal.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize("cluster", [None, "g"])
def test_weights_that_depend_on_the_outcome_are_corrected_for_alike(cluster, monkeypatch):
    """Groups of 200 stand in for a large table's, which are larger but so many that the bias shows as much."""
    monkeypatch.setattr(designed, "MAX_LEVERAGE", 0.05)
    design = Groups(200, is_weighted=True)
    frame = design.sample(200_000).assign(y=lambda d: d["y"].round())
    options = {**design.options, "cluster": cluster, "methods": "itt", "interval": "default"}
    found = agree(scan(frame), frame, rel=1e-4, **options)
    ours, theirs = found["itt"], ik.analyze(frame, "y", "T", "z", **options)["itt"]
    shifts = [np.mean(own.confidence_set.pieces) - own.estimate for own in (ours, theirs)]
    assert shifts[1] < -0.1 * theirs.std_error and shifts[0] == pytest.approx(shifts[1], rel=0.05)
