"""Oregon and the 401(k) data against figures from other software."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import identkit as ik
from identkit.cli import app

OREGON = {"covariates": "| wave^household_size", "frequency": "people"}
PENSION = ("nettfa", "p401k", "e401k")
HOUSEHOLD = "inc,age,marr,fsize"


def test_the_oregon_example_matches_pyfixest_and_every_set_is_bounded():
    """The figures are from pyfixest 0.60, on the 23,107 rows that the counts stand for."""
    done = CliRunner().invoke(app, ["analyze", "--example", "oregon", "--json"])
    assert done.exit_code == 0
    report = json.loads(done.stdout)
    found = {item["method"]: item for item in report["results"]}
    assert report["n"] == 23_107
    for name, expected in {"itt": (0.065840, 0.006611), "iv": (0.314009, 0.030751)}.items():
        assert (found[name]["estimate"], found[name]["std_error"]) == pytest.approx(expected, abs=6e-7)
    assert found["ura"]["bounds"] == pytest.approx([0.065840, 0.314009], abs=6e-7)
    applicable = {name for name, item in found.items() if item["status"] != "not-applicable"}
    assert applicable >= {"ura", "ditraglia-weak", "ditraglia-sharp", "mahajan"}
    for name in applicable:
        assert all(None not in piece for piece in found[name]["confidence_set"]), name
    assert "Finkelstein" in report["notes"][0]
    assert "people who had left" in report["notes"][0]


@pytest.mark.parametrize(
    ("columns", "method", "expected"),
    [
        (("reported", "on_record"), "itt", (0.209674, 0.005462)),
        (("on_record", "reported"), "itt", (0.295316, 0.005781)),
        (("any_visit", "on_record"), "iv", (0.222946, 0.022037)),
    ],
)
def test_oregons_first_stages_and_its_records(columns, method, expected):
    found = ik.analyze(ik.datasets.oregon(), *columns, "lottery", methods=method, **OREGON)[method]
    assert (found.estimate, found.std_error) == pytest.approx(expected, abs=6e-7)


def test_oregons_sets_stay_bounded_with_weights_and_clusters():
    """The counts have neither, so households and weights are made up."""
    counts, rng = ik.datasets.oregon(), np.random.default_rng(0)
    rows = counts.loc[counts.index.repeat(counts["people"])]
    rows = rows.assign(w=rng.uniform(1, 3, len(rows)), household=rng.integers(20_000, size=len(rows)))
    design = {"covariates": OREGON["covariates"], "weights": "w", "cluster": "household"}
    methods = "ditraglia-weak,ditraglia-sharp,mahajan"
    for found in ik.analyze(rows, "any_visit", "reported", "lottery", methods=methods, **design):
        assert found.confidence_set.is_bounded, found.method


def test_the_flexible_adjustment_agrees_with_doubleml_whatever_the_seed():
    """DoubleML 0.11.4, with splines or boosting, gives 8.3 to 8.7 (1.25) and 12.1 to 12.8 (1.8)."""
    options = {"covariates": HOUSEHOLD, "adjust": "flexible", "methods": "itt,iv,ura", "interval": "none"}
    reports = [ik.analyze(ik.datasets.pension(), *PENSION, rng=seed, **options) for seed in range(2)]
    for name, (low, high, error) in {"itt": (8.3, 8.7, 1.25), "iv": (12.1, 12.8, 1.8)}.items():
        estimates = [report[name].estimate for report in reports]
        assert low - error / 2 < min(estimates) <= max(estimates) < high + error / 2
        assert np.ptp(estimates) < 0.1 * error
        assert reports[0][name].std_error == pytest.approx(error, rel=0.15)
    assert all(report["ura"].bounds[0] == pytest.approx(report["itt"].estimate) for report in reports)
    assert any("whole population" in note for note in reports[0].notes)


def test_by_default_no_seed_is_needed_and_the_bent_propensity_is_reported():
    options = {"covariates": HOUSEHOLD, "methods": "itt,ura", "interval": "none"}
    first, second = (ik.analyze(ik.datasets.pension(), *PENSION, rng=seed, **options) for seed in (0, 1))
    assert first.to_dict() == second.to_dict()
    assert first["ura"].bounds[0] == pytest.approx(first["itt"].estimate)
    assert any("not linear" in warning for warning in first.warnings)
    assert any("overlap population" in note for note in first.notes)
