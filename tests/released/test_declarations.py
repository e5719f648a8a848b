"""The declaration language and the built-in models, through identify, verify, export and sharp_bounds."""

import runpy
from fractions import Fraction

import pandas as pd
import pytest

import identkit as ik
from identkit.models import ditraglia, lewbel, ura, yanagi
from identkit.symbolic import (
    Cov,
    E,
    Eq,
    Model,
    Ne,
    P,
    assume,
    at,
    binary,
    claim,
    constant,
    define,
    discrete,
    identifies,
    independent,
    indicator,
    mean_independent,
    outcome,
    parameter,
    probability,
    real,
    restrictions,
    varies,
)
from tests.released.cases import CARD, card

z, T, Ts = discrete("z", levels=2), binary("T"), binary("T*", latent=True)
alpha0, alpha1 = probability("alpha0", label="false reports"), probability("alpha1")
c, beta, eps = parameter("c"), parameter("beta", label="the effect"), real("eps")
y = outcome("y", equals=c + beta * Ts + eps)
MODEL = Model(
    assume("exogenous", Eq(E(eps, given=[Ts, T, z]), 0)),
    assume("constant rates", Eq(P(T == 1, given=[Ts == 0, z]), alpha0), Eq(P(T == 0, given=[Ts == 1, z]), alpha1)),
    assume("reports beat a coin flip", alpha0 + alpha1 < 1),
    target=beta,
    report=[define("total", alpha0 + alpha1, label="the sum of the rates")],
    observed=[y],
    name="mine",
)


def verdict(model):
    return ik.identify(model, drop_each=False).verdict


def test_a_declared_model_is_estimated():
    found = ik.estimate(MODEL, card(), CARD)
    assert (found.estimate, found.params["total"]) == pytest.approx((0.506188, 0.615775), abs=1e-6)
    assert found.to_dict()["model"] == "mine"


def test_point_identification():
    found = ik.identify(MODEL, seconds=600)
    assert (found.verdict, found.basis, found.witness) == ("point", "proof", None)
    assert found.closed_forms["beta"].free_symbols
    assert found.conditions
    assert found.equations
    assert found.reason
    assert found.quantities["total"].verdict == "point"
    assert found.without["reports beat a coin flip"].verdict == "finite"
    assert r"\begin" in found.derivation.latex()
    shown = found.to_dict()
    assert {"verdict", "basis", "reason", "closed_form"} <= shown["quantities"]["beta"].keys()
    assert {"verdict", "basis", "reason"} <= shown["without"]["exogenous"].keys()


def test_no_identification_comes_with_a_witness():
    found = ik.identify("ditraglia-weak", drop_each=False)
    assert (found.verdict, found.quantities["theta1"].verdict, dict(found.without)) == ("none", "point", {})
    assert isinstance(found.witness.first["beta"], Fraction)
    assert found.witness.first["beta"] != found.witness.second["beta"]
    assert found.combinations
    shown = found.to_dict()["witness"]
    assert {"first", "second", "observables"} <= shown.keys()
    assert Fraction(shown["first"]["beta"]) == found.witness.first["beta"]


def test_contradiction_and_time_budget():
    assert verdict(MODEL.assuming(assume("none", Eq(alpha0, 0)), assume("all", Eq(alpha0, 1)))) == "contradiction"
    assert ik.identify(MODEL.with_levels(z=5), seconds=0).verdict == "undecided"


def test_models_are_changed_by_copy():
    loose = MODEL.without("reports beat a coin flip")
    assert verdict(loose) == "finite"
    assert verdict(loose.assuming(assume("nobody over-reports", Eq(MODEL["alpha0"], 0)))) == "point"
    assert ik.estimate(MODEL.targeting(MODEL["total"]), card(), CARD).estimate == pytest.approx(0.615775, abs=1e-6)
    assert verdict(MODEL) == "point"


def test_the_rest_of_the_language():
    w, share, mean = outcome("w"), probability("share", by=z), parameter("mean", by=z)
    names = assume("names", Eq(P(T == 1, given=z), share), Eq(E(w, given=z), mean))
    free = Model(names, target=at(share, z == 1), report=[define("square", E(w**2))])
    gap = Eq(at(mean, z == 1), at(mean, z == 0))
    flat = Eq(at(share, z == 1), at(share, z == 0))
    spread = Eq(E(w**2, given=z == 1), E(w**2, given=z == 0))
    for statement, consequence in [
        (constant(share, over=z), flat),
        (independent(T, z), flat),
        (mean_independent(w, of=z), gap),
        (mean_independent(w, of=z, order=2), spread),
        (mean_independent(w, of=T, given=z), Eq(Cov(w, T, given=z), 0)),
        (independent(w, T, given=z), Eq(E(w * indicator(T == 1), given=z), mean * share)),
    ]:
        ledger = ik.verify([claim("c", model, consequence) for model in (free, free.assuming(assume("a", statement)))])
        assert [entry.verdict for entry in ledger] == ["refuted", "proved"], statement

    for statement in (varies(share, over=z), Ne(at(share, z == 1), at(share, z == 0))):
        varying = free.assuming(assume("it varies", statement))
        assert verdict(varying) == "point"
        assert verdict(varying.assuming(assume("it does not", flat))) == "contradiction"


def test_claims():
    take_up = E(T, given=z)
    ledger = ik.verify(
        claims=[
            claim("equal", MODEL, Eq(take_up, alpha0), correction=take_up >= alpha0, scope="two values", paper="ours"),
            claim("sign", MODEL.without("reports beat a coin flip"), identifies("point"), correction_model=MODEL),
            claim("count", MODEL.with_levels(z=3), restrictions(2)),
        ],
        seconds=600,
    )
    assert [entry.verdict for entry in ledger] == ["refuted", "refuted", "proved"]
    first, second, _ = ledger.to_dict()["claims"]
    assert (first["paper"], first["label"], first["scope"], first["verdict"]) == (
        "ours",
        "equal",
        "two values",
        "refuted",
    )
    assert first["counterexample"]
    assert first["statement"] != first["correction"]["statement"]
    assert first["correction"]["verdict"] == second["correction"]["verdict"] == "proved"


def test_bounds_on_latent_types():
    z = binary("z")
    x0, x1, y0, y1 = (binary(name, latent=True) for name in ("x0", "x1", "y0", "y1"))
    x = binary("x", equals=x0 + z * (x1 - x0))
    y = binary("y", y0 + x * (y1 - y0))
    model = Model(assume("z is random", independent(z, [x0, x1, y0, y1])), target=E(y1 - y0), observed=[x, y])
    rows = pd.DataFrame({"z": [0, 0, 0, 0, 1, 1, 1, 1], "x": [0, 0, 0, 0, 1, 1, 1, 0], "y": [0, 0, 0, 1, 1, 1, 0, 0]})
    assert ik.sharp_bounds(model, rows).bounds == pytest.approx((0.25, 0.5))
    found = ik.sharp_bounds(model.assuming(assume("nobody is moved in", x0 >= x1)), rows)
    assert (found.status, found.bounds) == ("rejected", None)
    assert set(found.conflict) == {"z is random", "nobody is moved in"}


def test_export(tmp_path):
    ik.export(model=MODEL, path=tmp_path / "estimator.py")
    assert "import identkit" not in (tmp_path / "estimator.py").read_text(encoding="utf-8")
    found = runpy.run_path(str(tmp_path / "estimator.py"))["estimate"](
        {k: card()[v].to_numpy() for k, v in CARD.items()}
    )
    own = ik.estimate(MODEL, card(), CARD)
    assert found["status"] == "ok"
    assert (found["parameters"]["beta"], found["std_errors"]["beta"]) == pytest.approx((own.estimate, own.std_error))


BUILT_IN = {
    "ditraglia": ditraglia.declare,
    "ditraglia-weak": ditraglia.declare_weak,
    "ditraglia-sharp": lambda: ditraglia.declare(1),
    "mahajan": ditraglia.declare_exogenous,
    "lewbel": lewbel.declare,
    "yanagi": yanagi.declare,
    "ura": ura.declare,
    "ura-outcome-only": ura.declare_outcome_only,
    "ura-nondifferential": ura.declare_nondifferential,
}


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_models(name):
    assert name in ik.models.names()
    assert ik.models.get(name) == BUILT_IN[name]()


@pytest.mark.parametrize("declare", [ditraglia.declare, ditraglia.declare_exogenous, lewbel.declare])
def test_each_restriction_gives_another_model(declare):
    assert len({declare(), declare(alpha0=0.25), declare(alpha1=0.25), declare(symmetric=True)}) == 4


def test_other_declarations(survey):
    rows = survey.assign(y=survey["y"] > 1.5, R=survey["v"], x=survey["k"])
    itt = ik.analyze(rows, "y", "T", "z", methods="itt")["itt"].estimate
    for model in (ura.declare(measurement=True), ura.declare_defiers()):
        assert ik.sharp_bounds(model, rows).bounds[0] == pytest.approx(itt)
    assert str(ura.declare(measurement=True)["R"]) == "R"
    assert ik.sharp_bounds(ura.declare(covariate=True), rows).bounds != ik.sharp_bounds("ura", rows).bounds
    assert verdict(lewbel.declare_observed()) == "point"
    assert yanagi.declare(common_rates=False).with_levels(v=2) != yanagi.declare()
