"""Every lazy engine agrees with pandas."""

import numpy as np
import pytest

import identkit as ik
from identkit.moments import lazy


@pytest.fixture(scope="module")
def frame():
    frame = ik.models.ditraglia.Design(2).sample(30_000).astype(float).rename(columns={"y": 'y "a"; b'})
    frame.iloc[:7, 0], frame.iloc[7:10, 2] = np.nan, np.nan
    return frame.assign(y=lambda d: d.iloc[:, 0], x=np.arange(30_000) % 2)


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
    controlled = [ik.analyze(data, "y", "T", "z", covariates="x", methods="iv")["iv"] for data in (source, frame)]
    assert controlled[0].estimate == pytest.approx(controlled[1].estimate)


def test_a_binary_outcome_stays_binary(frame):
    import polars

    frame = frame.dropna().assign(y=lambda d: (d["y"] > 1).astype(int))
    ours, theirs = (ik.analyze(data, "y", "T", "z").tidy() for data in (polars.from_pandas(frame).lazy(), frame))
    assert ours["status"].tolist() == theirs["status"].tolist()
    np.testing.assert_allclose(ours.select_dtypes("number"), theirs.select_dtypes("number"), rtol=1e-5, atol=1e-8)


def test_a_continuous_instrument_is_refused_before_grouping(frame):
    import polars

    with pytest.raises(ik.IdentkitError, match="distinct values"):
        ik.analyze(polars.from_pandas(frame).lazy(), "y", "T", 'y "a"; b')
