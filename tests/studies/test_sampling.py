"""Weights, frequencies and clusters, against linearmodels and against expanded rows."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

import identkit as ik
from tests.studies.designs import Design

CONTROLS = ["exper", "expersq", "black", "south", "smsa"]


def numbers(report):
    return report.tidy().select_dtypes("number").to_numpy()


@pytest.mark.parametrize("controls", [[], CONTROLS])
@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("cluster", [None, "group"])
def test_iv_and_ols_match_linearmodels(controls, weights, cluster):
    card = ik.datasets.card().assign(group=lambda d: "g" + (d["id"] // 40).astype(str), one=1)
    options = {"covariates": controls, "weights": weights, "cluster": cluster}
    report = ik.analyze(card, "lwage", "college", "nearc4", methods="ols,iv", **options)
    errors = {"cov_type": "clustered", "clusters": pd.factorize(card["group"])[0]} if cluster else {}
    exogenous, scale = card[["one", *controls]], card[weights] if weights else None
    models = {
        "iv": IV2SLS(card["lwage"], exogenous, card["college"], card["nearc4"], weights=scale),
        "ols": IV2SLS(card["lwage"], exogenous.join(card["college"]), None, None, weights=scale),
    }
    for name, model in models.items():
        fit = model.fit(**errors, debiased=bool(controls or cluster))
        assert report[name].estimate == pytest.approx(fit.params["college"], rel=1e-8)
        assert report[name].std_error == pytest.approx(fit.std_errors["college"], rel=1e-8)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("weights", {}),
        ("weights", {"weights": "w"}),
        ("clusters", {"cluster": "g"}),
        ("continuous", {"covariates": "x"}),
    ],
)
def test_frequencies_equal_expanded_rows(kind, options):
    table = Design(kind).sample(1500).reset_index(drop=True)
    table["count"] = np.random.default_rng(1).integers(0, 4, len(table))
    rows = table.loc[table.index.repeat(table["count"])]
    counted = ik.analyze(table, "y", "T", "z", auxiliary="v", frequency="count", **options)
    expanded = ik.analyze(rows, "y", "T", "z", auxiliary="v", **options)
    assert counted.n == expanded.n == len(rows)
    np.testing.assert_allclose(numbers(counted), numbers(expanded), rtol=1e-6, atol=1e-8)


def test_a_table_of_counts_gives_balke_and_pearls_bounds():
    from examples.balke_pearl import model

    table = pd.DataFrame(np.indices((2, 2, 2)).reshape(3, -1).T, columns=["z", "x", "y"])
    table["n"] = [158, 14, 0, 0, 52, 12, 23, 78]
    assert ik.sharp_bounds(model, table, frequency="n").bounds == pytest.approx((0.3913, 0.7792), abs=1e-4)


def test_weights_undo_unequal_sampling_whatever_their_scale():
    frame = Design("weights").sample(100_000)
    plain, weighted, scaled = (
        ik.analyze(frame.assign(big=frame["w"] * 1e6), "y", "T", "z", auxiliary="v", weights=w, interval="none")
        for w in (None, "w", "big")
    )
    assert plain["iv"].estimate > 3.5
    for method in ("ditraglia", "mahajan", "yanagi", "lewbel"):
        assert abs(weighted[method].estimate - 2) < 3.5 * weighted[method].std_error < 0.1
    np.testing.assert_allclose(numbers(weighted), numbers(scaled), rtol=1e-6, atol=1e-8)


def test_copies_within_a_cluster_add_no_information():
    frame = ik.models.ditraglia.Design(2).sample(2000).assign(g=range(2000))
    once, copied = ik.estimate("ditraglia", frame), ik.estimate("ditraglia", pd.concat([frame] * 3), cluster="g")
    np.testing.assert_allclose(copied.std_errors, once.std_errors, rtol=1e-7)


def test_few_clusters_draw_a_warning():
    report = ik.analyze(Design("clusters").sample(400), "y", "T", "z", cluster="g", methods="iv")
    assert any("20 clusters" in note for note in report.warnings)


def test_rows_are_counted_by_why_they_were_dropped():
    frame = Design("continuous").sample(500).assign(w=1.0).convert_dtypes().set_axis([0] * 500)
    for name, rows, value in [("x", [0], pd.NA), ("g", [1, 2], pd.NA), ("w", [3, 4, 5], pd.NA), ("w", [6], 0)]:
        frame.iloc[rows, frame.columns.get_loc(name)] = value
    report = ik.analyze(frame, "y", "T", "z", covariates="x", weights="w", cluster="g", methods="iv")
    assert report.dropped_by_reason == {"missing x": 1, "missing g": 2, "missing w": 3, "zero w": 1}
    assert report.n == 493


@pytest.mark.parametrize(
    ("value", "option", "message"),
    [
        (-1.0, "weights", "negative"),
        (np.inf, "weights", "infinite"),
        (0.0, "weights", "No rows are left"),
        (0.5, "frequency", "fractions"),
        (1, "cluster", "one value"),
        (1.0, "propensity", "between 0 and 1"),
    ],
)
def test_a_bad_design_column_is_refused(value, option, message):
    with pytest.raises(ik.IdentkitError, match=message):
        ik.analyze(Design("cells").sample(200).assign(bad=value), "y", "T", "z", **{option: "bad"})
