"""Public callables keep their arguments' names, positions and defaults. New arguments must be optional."""

import inspect
from operator import attrgetter

import pytest

import identkit as ik
import identkit.symbolic

SAMPLING = "weights=None, frequency=None, cluster=None, covariates=None, at=None, bandwidth=None"
RATES = "alpha0=None, alpha1=None, symmetric=False"
SIGNATURES = {
    "analyze": """data, outcome, treatment, instrument=None, *, auxiliary=None, covariates=None, weights=None,
        frequency=None, cluster=None, adjust="auto", methods=None, level=0.95, interval="default", bins=None, rng=0,
        measurements=None, alpha0=None, alpha1=None, alpha_sum=None, symmetric=False, sensitivity=False,
        breakdown=None, null=None, joint_region=False, propensity=None, encouraged_by=None, moment_selection=True,
        treated=None, read_options=None""",
    "identify": "model, *, seconds=60, drop_each=True",
    "verify": "claims=None, *, seconds=60",
    "export": "model, path",
    "estimate": f"model, data, columns=None, *, weighting='cue', {SAMPLING}",
    "sharp_bounds": "model, data, columns=None, *, bins=None, tolerance=1e-6, seconds=60, weights=None, frequency=None",
    "confidence_set": f"model, data, columns=None, *, level=0.95, kind='default', null=None, {SAMPLING}",
    "simulate": "design, statistic, n, replications=1000, *, rng=0, jobs=None, checkpoint=None, progress=None",
    "datasets.card": "",
    "datasets.pension": "",
    "models.get": "name",
    "models.names": "",
    "models.claims": "name=None",
    "models.ditraglia.declare": f"moments=3, *, {RATES}",
    "models.ditraglia.declare_exogenous": f"*, {RATES}",
    "models.ditraglia.declare_weak": "",
    "models.ditraglia.Design": "beta=1, alpha0=0.1, alpha1=0.2, rho=0.5, p_star=(0.15, 0.85), c=0",
    "models.lewbel.declare": f"*, {RATES}",
    "models.lewbel.declare_observed": "",
    "models.lewbel.Design": "tau=2, alpha0=0.1, alpha1=0.2, p_star=(0.1, 0.5, 0.9), direct=0.5",
    "models.ura.declare": "*, covariate=False, measurement=False",
    "models.ura.declare_defiers": "",
    "models.ura.declare_nondifferential": "",
    "models.ura.declare_outcome_only": "",
    "models.ura.Design": "gamma=0.2, correlation=0.5, bounded_noise=False",
    "models.yanagi.declare": "*, common_rates=True",
    "models.yanagi.Design": "number=1, alpha0=0.25, alpha1=0.25",
    **{f"models.{paper}.Design.sample": "self, n, rng=0" for paper in ("ditraglia", "lewbel", "ura", "yanagi")},
    "symbolic.Cov": "first, second, given=()",
    "symbolic.E": "value, given=()",
    "symbolic.P": "event, given=()",
    "symbolic.Model": "*assumptions, target, report=(), observed=(), name='model'",
    "symbolic.Model.assuming": "self, *assumptions",
    "symbolic.Model.targeting": "self, target",
    "symbolic.Model.with_levels": "self, **levels",
    "symbolic.Model.without": "self, *labels",
    "symbolic.assume": "label, *statements",
    "symbolic.at": "value, *where",
    "symbolic.binary": "name, equals=None, *, latent=False",
    "symbolic.claim": "label, model, *assertions, correction=None, correction_model=None, scope='', paper=''",
    "symbolic.constant": "value, over",
    "symbolic.define": "name, equals, label=''",
    "symbolic.discrete": "name, levels=2, equals=None, *, latent=False",
    "symbolic.identifies": "verdict",
    "symbolic.independent": "left, right, given=()",
    "symbolic.indicator": "event",
    "symbolic.mean_independent": "value, of, given=(), order=1",
    "symbolic.outcome": "name, equals=None",
    "symbolic.parameter": "name, label='', *, by=()",
    "symbolic.probability": "name, label='', *, by=()",
    "symbolic.real": "name",
    "symbolic.restrictions": "count",
    "symbolic.varies": "value, over",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_signature(name):
    released = inspect.signature(eval(f"lambda {' '.join(SIGNATURES[name].split())}: None")).parameters
    current = inspect.signature(attrgetter(name)(ik)).parameters
    for position, old in enumerate(released.values()):
        new = current[old.name]
        assert old.default is old.empty or new.default == old.default, old.name
        if old.kind is old.KEYWORD_ONLY:
            assert new.kind in (new.KEYWORD_ONLY, new.POSITIONAL_OR_KEYWORD), old.name
        else:
            assert new.kind is old.kind, old.name
            assert old.kind is old.VAR_KEYWORD or list(current).index(old.name) == position, old.name
    for new in (current[key] for key in current.keys() - released.keys()):
        assert new.default is not new.empty or new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD), new.name


def test_star_imports():
    assert {name.split(".")[0] for name in SIGNATURES} - {"symbolic"} | {"IdentkitError"} <= set(ik.__all__)
    language = {name.split(".")[1] for name in SIGNATURES if name.startswith("symbolic.")}
    assert language | {"Eq", "Ne"} <= set(identkit.symbolic.__all__)
