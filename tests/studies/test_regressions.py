"""`ols`, `itt` and `iv` against pyfixest."""

import causaldata
import numpy as np
import pandas as pd
import pyfixest
import pytest

import identkit as ik
from tests.studies import fieldwork

pytestmark = pytest.mark.filterwarnings("ignore:::pyfixest", "ignore:.*fixef_tol")


@pytest.fixture(scope="module")
def simulated():
    frame = fieldwork.sample(900, seed=3)
    rng = np.random.default_rng(0)
    return frame.assign(
        sparse=rng.integers(400, size=len(frame)),  # About a tenth of the rows are alone in their group.
        room=frame["site"] + "-" + rng.integers(3, size=len(frame)).astype(str),
        z_1=1 * (frame["z3"] == 1),
        z_2=1 * (frame["z3"] == 2),
    )


def assert_matches(frame, columns, numbers, effects, weights, clusters, dummies=None):
    y, T, z = columns
    controls, absorbed = numbers or "1", f" | {effects}" if effects else ""
    formulas = {
        "ols": (f"{y} ~ {T} + {controls}{absorbed}", T),
        "iv": (f"{y} ~ {controls}{absorbed} | {T} ~ {dummies or z}", T),
        **({} if dummies else {"itt": (f"{y} ~ {z} + {controls}{absorbed}", z)}),
    }
    options = {"covariates": numbers + absorbed or None, "weights": weights, "cluster": clusters or None}
    report = ik.analyze(frame, *columns, methods=list(formulas), interval="wald", **options)
    errors = {"CRV1": "+".join(clusters)} if clusters else "hetero"
    for name, (formula, term) in formulas.items():
        fit, found = pyfixest.feols(formula, frame, vcov=errors, weights=weights, fixef_tol=1e-11), report[name]
        assert found.estimate == pytest.approx(fit.coef()[term], rel=1e-7), name
        assert found.std_error == pytest.approx(fit.se()[term], rel=1e-7), name
        assert found.confidence_set.pieces[0] == pytest.approx(tuple(fit.confint().loc[term]), rel=1e-7), name


@pytest.mark.parametrize(
    ("numbers", "effects", "weights", "clusters"),
    [
        ("", "", None, ["site"]),
        ("", "", "w", ["site", "year"]),
        ("x + I(x**2)", "", "w", []),
        ("", "family", None, []),
        ("", "family", None, ["site", "year"]),
        ("x", "sparse", "w", []),
        ("x", "sparse + year", None, ["site"]),
        ("x", "room", None, ["site"]),
        ("", "site + year", "w", ["site"]),
        ("x", "site + year", None, ["site", "year"]),
        ("x", "region^layer", "w", ["year"]),
    ],
    ids=str,
)
def test_simulated_designs(simulated, numbers, effects, weights, clusters):
    assert_matches(simulated, ("y", "T", "z"), numbers, effects, weights, clusters)


@pytest.mark.parametrize(
    ("numbers", "effects", "weights", "clusters"),
    [("", "", "w", ["site"]), ("", "family", None, []), ("x", "site", "w", ["site", "year"])],
)
def test_an_instrument_with_three_values(simulated, numbers, effects, weights, clusters):
    assert_matches(simulated, ("y", "T", "z3"), numbers, effects, weights, clusters, dummies="z_1 + z_2")


def test_cards_data(card):
    frame = card.assign(region=card.filter(regex="reg66").to_numpy().argmax(axis=1))
    assert_matches(frame, ("lwage", "college", "nearc4"), "exper + expersq + black", "region^smsa", "weight", ["age"])


def test_the_insurance_experiment():
    frame = causaldata.social_insure.load_pandas().data.dropna()
    frame = frame.assign(most=1 * (frame["pre_takeup_rate"] > 0.5), address=pd.factorize(frame["address"])[0])
    assert_matches(frame, ("takeup_survey", "most", "default"), "age + male", "village", None, ["address"])
