"""The usual estimates, which take the reports at face value."""

from dataclasses import replace

from identkit.findings.finding import Estimand, Finding
from identkit.findings.method import Method, wald
from identkit.findings.study import Study
from identkit.inference.inversion import Inversion
from identkit.models.baseline import declaration
from identkit.numeric.linear import Slope, two_stage

_LINEAR = "The covariates enter linearly."


def _with_slope(finding: Finding, slope: Slope) -> Finding:
    return replace(finding, estimate=slope.estimate, std_error=slope.std_error)


def _ols(study: Study, finding: Finding) -> Finding:
    if study.controls is not None:
        return _with_slope(finding, study.controls.least_squares("treatment")).noting(_LINEAR)
    slope = two_stage(study.summary("treatment"), regressor=0, instrument=0)
    assert slope is not None
    return _with_slope(finding, slope)


def _adjustment(study: Study) -> list[str]:
    return study.reweighting.notes if study.is_reweighted else [_LINEAR] if study.controls else []


def _itt(study: Study, finding: Finding) -> Finding:
    instrument = study.binary_instrument()
    return _with_slope(finding, study.itt).noting(
        f"It compares {instrument.describe(1)} with {instrument.describe(0)}.", *_adjustment(study)
    )


def _iv(study: Study, finding: Finding) -> Finding:
    labels = study.column("instrument").labels
    shares = {f"p_observed[z={label}]": float(p) for label, p in zip(labels, study.take_up, strict=True)}
    return replace(_with_slope(finding, study.wald), parameters=shares).noting(*_adjustment(study))


def anderson_rubin(study: Study, _: Finding) -> Inversion:
    """Make Anderson and Rubin's sets for the Wald ratio, which allow for a weak instrument."""
    if study.reduced_forms is not None:
        return study.reduced_forms.anderson_rubin
    return study.projection(declaration.IV, "anderson-rubin", limited=False)


_WALD = {"default": wald, "wald": wald}
OLS = Method(
    name="ols",
    estimand=Estimand.REPORTED_GAP,
    source="least squares",
    assumptions=("to be an effect: treatment is exogenous, and nobody misreports it",),
    run=_ols,
    sets=_WALD,
)
ITT = Method(
    name="itt",
    estimand=Estimand.ITT,
    source="intention to treat",
    assumptions=("the instrument is as good as random",),
    run=_itt,
    uses={"propensity"},
    sets=_WALD,
)
IV = Method(
    name="iv",
    estimand=Estimand.WALD,
    source="two-stage least squares",
    assumptions=("to be an effect: the instrument is valid, and nobody misreports treatment",),
    run=_iv,
    sets={"default": anderson_rubin, "projection": anderson_rubin, "wald": wald},
    uses={"instrument", "propensity"},
)
