"""DiTraglia and García-Jimeno's methods, and the exogenous case."""

from dataclasses import replace

from identkit.core.display import number
from identkit.core.status import Status
from identkit.methods.study import Method, NotApplicable, Study, with_estimate
from identkit.models import ditraglia
from identkit.models.ditraglia.bounds import weak_bounds
from identkit.numeric.linear import ZERO
from identkit.report.finding import Estimand, Finding
from identkit.symbolic.model import Model

SOURCE = "DiTraglia and García-Jimeno (2017)"


def _weak(study: Study, finding: Finding) -> Finding:
    finding = replace(finding, bounds=weak_bounds(study.wald.estimate, study.take_up))
    if len(study.take_up) > 2:
        return finding.noting(
            "The instrument's values are pooled by two-stage least squares. The end nearer zero rests on the "
            "highest and lowest take-up, which noise spreads apart, so it is too tight if some values have few rows."
        )
    return finding


def _fit(study: Study, finding: Finding, model: Model) -> Finding:
    if abs(study.wald.estimate) < ZERO * study.summary("treatment").scale:
        note = "The IV estimate is exactly 0, so the effect is 0 whatever the error rates, which are not identified."
        return replace(finding, estimate=0.0).noting(note)
    return with_estimate(finding, study.fit(model))


def _point(study: Study, finding: Finding) -> Finding:
    if study.has_binary_outcome:
        raise NotApplicable("The outcome has two values, so its higher moments say nothing that its mean does not.")
    finding = _fit(study, finding, ditraglia.declare())
    if finding.status is Status.NO_SOLUTION and "rate_gap" in finding.parameters:
        gap = number(finding.parameters["rate_gap"])
        finding = finding.noting(f"Second moments alone still put alpha1 - alpha0 at {gap}.")
    # Equal rates leave the first two moments as if nobody misreported, so that is what can be tested.
    test = study.fit(ditraglia.declare(2, alpha0=0, alpha1=0)).j_test
    if test is None:
        return finding
    test = replace(test, null="equal error rates, as with no misreporting (second moments only)")
    return replace(finding, tests={**finding.tests, "equal_rates": test})


def _mahajan(study: Study, finding: Finding) -> Finding:
    return _fit(study, finding, ditraglia.declare_exogenous())


WEAK = Method("ditraglia-weak", Estimand.CONSTANT, f"{SOURCE}, Theorem 2.1", ditraglia.declare_weak().labels, _weak)
POINT = Method("ditraglia", Estimand.CONSTANT, f"{SOURCE}, Theorem 2.3", ditraglia.declare().labels, _point)
MAHAJAN = Method(
    "mahajan",
    Estimand.CONSTANT,
    "Mahajan (2006); Frazis and Loewenstein (2003)",
    ditraglia.declare_exogenous().labels,
    _mahajan,
)
