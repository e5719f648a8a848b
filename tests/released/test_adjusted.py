"""With covariates, weights, clusters or a propensity, results keep their shape. Their numbers may change."""

import json

import pytest

import identkit as ik
from tests.released.cases import BOUNDS, POINTS, on
from tests.released.test_results import FINDING

STATUSES = ("ok", "inadmissible", "no-solution", "rejected")


def check_shape(finding):
    shown = json.loads(json.dumps(finding.to_dict(), allow_nan=False))
    assert {*FINDING.split(), "interval"} <= shown.keys()
    assert finding.status in STATUSES
    if finding.status == "ok" and finding.method in BOUNDS.split(","):
        assert finding.bounds[0] <= finding.bounds[1]
    elif finding.status == "ok":
        assert isinstance(finding.estimate, float)
        assert finding.std_error > 0
    assert isinstance(finding.confidence_set.kind, str)
    assert all(low <= high for low, high in finding.confidence_set.pieces)


@pytest.mark.parametrize(
    "options", [{"covariates": ["k"]}, {"covariates": ["x"], "weights": "w", "cluster": "g"}], ids=str
)
def test_every_method(survey, options):
    report = on(survey, f"ols,itt,iv,{BOUNDS},{POINTS}", auxiliary="v", **options)
    for finding in report:
        check_shape(finding)
        assert len(finding.cells) == 2 or options != {"covariates": ["k"]}
    assert report["ols"].estimate != on(survey, "ols")["ols"].estimate


@pytest.mark.parametrize("options", [{}, {"adjust": "cells"}], ids=str)
def test_cells(survey, options):
    report = on(survey, "iv,ura,mahajan", covariates=["k", "j"], interval="none", **options)
    assert isinstance(report["iv"].parameters["complier_weighted"], float)
    for finding in report:
        assert [cell.n for cell in finding.cells] == [500] * 6
        assert sum(cell.share for cell in finding.cells) == pytest.approx(1)
        assert len({cell.cell for cell in finding.cells}) == 6
        for cell, shown in zip(finding.cells, finding.to_dict()["cells"], strict=True):
            assert cell.status in STATUSES
            for key in ("cell", "n", "share", "status", "estimate", "std_error", "bounds"):
                assert json.loads(json.dumps(getattr(cell, key))) == shown[key]
    assert all(cell.std_error > 0 and isinstance(cell.estimate, float) for cell in report["iv"].cells)
    assert all(len(cell.bounds) == 2 for cell in report["ura"].cells)


def test_adjust_cells_takes_more_than_twenty(survey):
    rows = survey.assign(region=[f"r{i % 25}" for i in survey.index])
    assert len(on(rows, "ols", covariates=["region"], adjust="cells")["ols"].cells) == 25


@pytest.mark.parametrize(
    "options",
    [
        {"covariates": ["k"], "adjust": "pooled"},
        {"covariates": "x,k"},
        {"covariates": "x + I(x**2) + C(j)", "weights": "w", "frequency": "count", "cluster": "g"},
        {"covariates": ["x"], "propensity": "linear"},
        {"covariates": ["x"], "propensity": "logit"},
        {"propensity": "p"},
        {"propensity": 0.45},
    ],
    ids=str,
)
def test_pooled_adjustments(survey, options):
    report = on(survey, "itt,iv,ura", **options)
    for finding in report:
        check_shape(finding)
        assert not finding.cells
    # One number for everyone reweights nothing, so it shows in the set alone.
    assert report["ura"].confidence_set != on(survey, "ura")["ura"].confidence_set


def test_uras_published_figures():
    controls = ["inc", "age", "agesq", "marr", "fsize"]
    report = ik.analyze(
        ik.datasets.pension(), "nettfa", "p401k", "e401k", covariates=controls, propensity="linear", methods="itt,iv"
    )
    assert (report["itt"].estimate, report["iv"].estimate) == pytest.approx((10.981, 16.290), abs=5e-4)


def test_rows_of_no_weight_are_dropped_and_few_clusters_draw_a_warning(survey):
    report = on(
        survey.assign(w=survey["w"].where(survey.index >= 10, 0), g=survey["g"] % 8), "ols", weights="w", cluster="g"
    )
    assert (report.n, report.dropped) == (2990, 10)
    assert report.warnings


@pytest.mark.parametrize(
    ("covariates", "terms"), [(["x"], ["x"]), ("x + C(j)", ["x", "C(j)[T.1.0]", "C(j)[T.2.0]"])], ids=str
)
def test_estimate_names_its_slopes(survey, covariates, terms):
    found = ik.estimate("mahajan", survey, covariates=covariates)
    names = {name + suffix for name in ("beta", "c", "alpha0", "alpha1") for suffix in ("", *(f":{t}" for t in terms))}
    for named in (found.params, found.std_errors, found.to_dict()["parameters"]):
        assert names <= set(named.keys())
    assert found.estimate == found.params["beta"]


LOCAL = {"covariates": "x", "at": {"x": 0.5}}


@pytest.mark.parametrize(
    ("base", "change"),
    [({}, {"weights": "w"}), ({}, {"cluster": "g"}), (LOCAL, {"at": {"x": 0.2}}), (LOCAL, {"bandwidth": 1.0})],
    ids=str,
)
def test_estimates_and_sets_use_each_option(survey, base, change):
    before, after = (ik.estimate("mahajan", survey, **options) for options in (base, base | change))
    assert 0 < after.std_error != before.std_error
    before, after = (ik.confidence_set("mahajan", survey, **options) for options in (base, base | change))
    assert after.width > 0
    assert after.pieces != before.pieces


def test_a_wald_set_with_covariates(survey):
    found = ik.confidence_set("mahajan", survey, covariates="x", kind="wald")
    assert found.kind == "wald"
    assert ik.estimate("mahajan", survey, covariates="x").estimate in found


def test_weighted_bounds(survey):
    plain, weighted = (ik.sharp_bounds("ura", survey, bins=2, weights=name).bounds for name in (None, "w"))
    assert weighted[0] < weighted[1]
    assert weighted != plain
