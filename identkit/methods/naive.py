"""The usual estimates, which take the reports at face value."""

from dataclasses import replace

from identkit.methods.study import Method, Study
from identkit.numeric.linear import Slope, two_stage
from identkit.report.finding import Estimand, Finding


def _with_slope(finding: Finding, slope: Slope) -> Finding:
    return replace(finding, estimate=slope.estimate, std_error=slope.std_error)


def _ols(study: Study, finding: Finding) -> Finding:
    slope = two_stage(study.summary("treatment"), regressor=0, instrument=0)
    assert slope is not None
    return _with_slope(finding, slope)


def _itt(study: Study, finding: Finding) -> Finding:
    instrument = study.binary_instrument()
    return _with_slope(finding, study.itt).noting(
        f"It compares {instrument.describe(1)} with {instrument.describe(0)}."
    )


def _iv(study: Study, finding: Finding) -> Finding:
    labels = study.column("instrument").labels
    shares = {f"p_observed[z={label}]": float(p) for label, p in zip(labels, study.take_up, strict=True)}
    return replace(_with_slope(finding, study.wald), parameters=shares)


OLS = Method(
    "ols",
    Estimand.REPORTED_GAP,
    "least squares",
    ("to be an effect: treatment is exogenous, and nobody misreports it",),
    _ols,
)
ITT = Method("itt", Estimand.ITT, "intention to treat", ("the instrument is as good as random",), _itt)
IV = Method(
    "iv",
    Estimand.WALD,
    "two-stage least squares",
    ("to be an effect: the instrument is valid, and nobody misreports treatment",),
    _iv,
)
