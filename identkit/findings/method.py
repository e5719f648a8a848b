"""What every method does the same way: refusals, unused options, confidence sets and warnings."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, replace
from functools import partial

from identkit.core.display import number
from identkit.core.status import Status
from identkit.findings.controls import NotApplicable
from identkit.findings.finding import Estimand, Finding
from identkit.findings.study import Study
from identkit.inference.inversion import Inversion, test_value
from identkit.inference.sets import wald_interval
from identkit.models.misreporting import alpha0, alpha1
from identkit.numeric.estimate import Estimate

WEAK_F = 10
SetMaker = Callable[[Study, Finding], Inversion]


@dataclass(frozen=True, kw_only=True)
class Method:
    """A method: what it is about, what it assumes, and the functions that run it."""

    name: str
    estimand: Estimand
    source: str
    assumptions: tuple[str, ...]
    run: Callable[[Study, Finding], Finding]
    sets: Mapping[str, SetMaker] = field(default_factory=dict)
    """Its kinds of confidence set, under the names that `interval` takes."""
    order: int = 1
    """The highest moment that it needs."""
    uses: Set[str] = frozenset()
    """The optional inputs that it can use: "instrument", and the keys of `Study.requests`. With "weak", its
    error rates may be weakly identified."""
    pooled: Callable[["Method", Study], Finding] | None = None
    """How it runs with covariates that are not taken cell by cell. None if `run` adjusts for them itself."""

    def refusal(self, *reasons: str) -> Finding:
        """Return the finding that the method does not apply."""
        return Finding(self.name, self.estimand, self.assumptions, self.source, Status.NOT_APPLICABLE, notes=reasons)

    def __call__(self, study: Study) -> Finding:
        known = study.options.limits.assumptions(alpha0, alpha1) if "limits" in self.uses else []
        blank = Finding(self.name, self.estimand, (*self.assumptions, *(item.label for item in known)), self.source)
        try:
            return self._completed(study, self.run(study, blank))
        except NotApplicable as reason:
            return replace(blank, status=Status.NOT_APPLICABLE).noting(str(reason))

    def _completed(self, study: Study, finding: Finding) -> Finding:
        if finding.status is Status.NOT_APPLICABLE:
            return finding
        if unused := [text for name, text in study.requests.items() if name not in self.uses]:
            finding = finding.noting(f"It has no use for {' or '.join(unused)}.")
        if "instrument" in self.uses and study.first_stage_f < WEAK_F:
            finding = finding.noting(
                f"Warning: the instrument is weak (first-stage F = {number(study.first_stage_f)}). Estimates and "
                "bounds can be far off, and only the default and projection sets can be trusted."
            )
        return finding if study.options.interval == "none" else self._with_set(study, finding)

    def _with_set(self, study: Study, finding: Finding) -> Finding:
        kind, level = study.options.interval, study.options.level
        if kind not in self.sets:
            finding, kind = finding.noting(f"It has no {kind} interval, so the set shown is its default."), "default"
        try:
            inversion = self.sets[kind](study, finding)
        except NotApplicable as reason:
            if self.sets[kind] is wald:
                return finding.noting(str(reason))
            finding, inversion = (
                finding.noting(f"{reason} So the set shown is its default."),
                self.sets["default"](study, finding),
            )
        found = inversion(level)
        finding = replace(finding, confidence_set=found)
        if study.options.null is not None:
            finding = replace(
                finding, tests={**finding.tests, "null": test_value(inversion, study.options.null, "the estimand")}
            )
        if found.is_empty:
            return finding.noting("The confidence set is empty: at this level the data reject the assumptions.")
        if kind == "hybrid":
            return finding.noting("The hybrid interval is a heuristic, with no guarantee of coverage.")
        if "weak" not in self.uses:
            return finding
        if kind == "wald":
            return finding.noting("Wald intervals for this model fail when the effect is small or a rate is near 0.")
        usual = wald_interval(0, finding.std_error or 0, level).width
        if finding.status is not Status.OK or not usual / 1.5 < found.width < 1.5 * usual:
            return finding.noting(
                "Warning: the error rates look weakly identified, so a point estimate and its standard error "
                "would mislead. Rely on the confidence set."
            )
        return finding


def wald(_: Study, finding: Finding) -> Inversion:
    """Make Wald intervals."""
    if finding.estimate is None or finding.std_error is None:
        raise NotApplicable("There is no estimate with a standard error, so there is no Wald interval.")
    return partial(wald_interval, finding.estimate, finding.std_error)


def with_estimate(finding: Finding, estimate: Estimate) -> Finding:
    """Fill a finding in from a GMM estimate."""
    found = estimate.to_dict()
    return replace(
        finding,
        status=estimate.status,
        estimate=estimate.estimate,
        std_error=estimate.std_error,
        parameters=found["parameters"],
        std_errors=found["std_errors"],
        best_fit=estimate.best_fit,
        tests={**finding.tests, **({"overidentification": estimate.j_test} if estimate.j_test else {})},
    ).noting(*estimate.notes)
