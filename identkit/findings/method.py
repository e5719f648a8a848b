"""What every method does the same way: refusals, unused options, confidence sets and warnings."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, Flag, auto
from functools import partial

from identkit.core.display import number, p_text
from identkit.core.errors import REFUSALS, NotApplicable, UndecidedError
from identkit.core.status import Status
from identkit.findings.audit import CARRIED_OVER
from identkit.findings.finding import UNTESTED, Estimand, Finding
from identkit.findings.possible import is_impossible, possible_result, possible_sets
from identkit.findings.robust import WALD_ONLY
from identkit.findings.study import Study
from identkit.inference.inversion import Inversion, Remembered, test_value
from identkit.inference.nesting import Nested
from identkit.inference.sets import ConfidenceSet, wald_interval
from identkit.moments.control import Netting
from identkit.moments.regression import WEAK_F
from identkit.numeric.estimate import Estimate
from identkit.numeric.gmm import SINGULAR
from identkit.numeric.hypothesis import HypothesisTest
from identkit.symbolic import Model

SetMaker = Callable[[Study, Finding], Inversion]


class Uses(Flag):
    """The optional inputs that a method can use."""

    NOTHING = 0
    WEIGHTING = auto()
    FIRST_STAGE = auto()
    LIMITS = auto()
    CURVE = auto()
    MEASUREMENTS = auto()
    DIRECTION = auto()
    AUDIT = auto()
    """It takes an audit in itself. `run` gives one to every other method that uses the limits."""
    CAP = auto()


class Averaged(Enum):
    """What weights the covariate cells' results have in the whole."""

    PEOPLE = "averages by share of people"
    COMPLIERS = "averages by share of compliers"
    UNKNOWN = "gives the range of their results, since their weights in this target are not known"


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
    test: Callable[[Study, Finding], HypothesisTest | None] | None = None
    """Its test of its own assumptions, which gives None where they say nothing that data could contradict."""
    conflict: Callable[[Study], Sequence[str]] | None = None
    """Gives the assumptions that a rejection needs; by default, all."""
    stated: Callable[[Study], Sequence[str]] | None = None
    """Gives the further assumptions that the options make."""
    within: tuple["Method", ...] = ()
    """Weaker methods whose sets hold its estimand too. Its default set keeps near or inside theirs."""
    order: int = 1
    """The highest moment that it needs."""
    uses: Uses = Uses.WEIGHTING
    netting: Netting = Netting.NONE
    given_covariates: str = "all given the covariates"
    """What it assumes of them, unless each of their cells is taken apart."""
    averaged: Averaged | None = Averaged.PEOPLE
    """How its result over such cells follows from theirs. None if it takes them all at once."""
    has_weak_rates: bool = False
    """Whether its error rates may be weakly identified."""
    declaration: Model | None = None
    """The built-in model that it runs."""
    net: Model | None = None
    """That model's own form for an outcome net of the covariates, if it needs one."""

    def refusal(self, *reasons: str) -> Finding:
        """Return the finding that the method does not apply."""
        return Finding(self.name, self.estimand, self.assumptions, self.source, Status.NOT_APPLICABLE, notes=reasons)

    def __call__(self, study: Study) -> Finding:
        known = study.limits.labels if Uses.LIMITS in self.uses else []
        known += self.stated(study) if self.stated is not None else ()
        known += [CARRIED_OVER] * (Uses.AUDIT in self.uses and study.options.audit is not None)
        blank = Finding(self.name, self.estimand, (*self.assumptions, *known), self.source)
        try:
            study = self.prepared(study)
            finding = self.run(study, blank)
            if finding.status is Status.NOT_APPLICABLE:
                return finding
            return self._judged(study, self._completed(study, self._tested(study, finding)))
        except (NotApplicable, UndecidedError) as reason:
            return replace(blank, status=Status.NOT_APPLICABLE).noting(str(reason))

    def prepared(self, study: Study) -> Study:
        """Return the study with the outcome that the method works on."""
        return study.net(self.netting)

    def default_sets(self, study: Study, finding: Finding) -> Inversion:
        """Return the default sets, for a prepared study."""
        if study.unbiased is not study:
            study = self.prepared(study.unbiased)
        own, whole, weaker = self._own_sets(study, finding), study.gross or study, []
        for method in self.within:
            with suppress(NotApplicable):
                prepared = method.prepared(whole if Uses.DIRECTION in self.uses else whole.undirected)
                weaker.append(method._own_sets(prepared, method.refusal()))
        return Nested(own, weaker) if weaker else own

    def _own_sets(self, study: Study, finding: Finding) -> Inversion:
        made, key = study.once(_sets_made), (self.name, self.sets["default"])
        if key not in made:
            made[key] = Remembered(self.sets["default"](study, finding))
        return made[key]

    def _tested(self, study: Study, finding: Finding) -> Finding:
        """Add the test of the assumptions. If it passes, bounds that are empty are so by chance."""
        try:
            test = self.test and self.test(study, finding)
        except (NotApplicable, *REFUSALS) as reason:
            test, finding = None, finding.noting(f"Its inequalities could not be tested. {reason}")
        test = test or finding.tests.get("overidentification") or UNTESTED
        finding = replace(finding, tests={**finding.tests, "assumptions": test})
        if finding.bounds is not None or finding.corrected_bounds is None:
            return finding
        if test.p_value < 1 - study.options.level:
            return replace(finding, corrected_bounds=None)
        return replace(finding, bounds=finding.corrected_bounds).noting(
            "The sample does not fit the assumptions exactly, by no more than chance. So the bounds are the corrected "
            "ones" + (", with no sensitivity curve or breakdown point." if study.wants_curve else ".")
        )

    def _judged(self, study: Study, finding: Finding) -> Finding:
        """The status is `rejected` if the test rejects or the set is empty, and only then."""
        test, found = finding.tests["assumptions"], finding.confidence_set
        if test.p_value < 1 - study.options.level:
            evidence = p_text(test.p_value)
            labels = self.conflict(study) if self.conflict is not None else finding.assumptions
        elif found is not None and found.is_empty:
            evidence, labels = "the confidence set is empty", finding.assumptions
        else:
            return finding
        note = f"The data reject ({evidence}) that these all hold: {'; '.join(labels) or 'the definitions'}."
        return replace(finding, status=Status.REJECTED, notes=(note, *finding.notes))

    def _unused(self, study: Study) -> list[str]:
        options, design = study.options, study.design
        is_directed = options.encouraged_by is not None or not options.moment_selection
        is_capped = options.misreported is not None or options.assume or options.outcome_range
        asked = [
            (Uses.LIMITS, "the ranges for the error rates", study.limits),
            (Uses.AUDIT, "the audit", options.audit is not None),
            (Uses.CAP, "the options for bounds on the average effect", is_capped),
            (Uses.CURVE, "a breakdown point", options.breakdown is not None),
            (Uses.MEASUREMENTS, "the further measurements", study.sample.measurements),
            (Uses.WEIGHTING, "the propensity", isinstance(design.propensity, str)),
            (Uses.WEIGHTING, "the flexible adjustment", design.adjust == "flexible"),
            (Uses.DIRECTION, "the instrument's direction or moment selection", is_directed),
        ]
        return [text for kind, text, is_given in asked if is_given and kind not in self.uses]

    def _completed(self, study: Study, finding: Finding) -> Finding:
        if unused := self._unused(study):
            finding = finding.noting(f"It has no use for {' or '.join(unused)}.")
        if Uses.FIRST_STAGE in self.uses and (f := study.instrumented.first_stage_f) < WEAK_F:
            finding = finding.noting(
                f"Warning: the instrument is weak (first-stage F = {number(f)}). Estimates and "
                "bounds can be far off, and only the default and projection sets can be trusted."
            )
        finding = possible_result(study, finding)
        return finding if study.options.interval == "none" else self._with_set(study, finding)

    def _inversion(self, study: Study, finding: Finding) -> tuple[Finding, str, Inversion | None]:
        """Return the kind of set asked for, or else the default, or else none; with a note of why."""
        kind = study.options.interval
        if kind not in self.sets:
            finding, kind = finding.noting(f"It has no {kind} interval, so the set shown is its default."), "default"
        try:
            return finding, kind, (self.default_sets if kind == "default" else self.sets[kind])(study, finding)
        except NotApplicable as reason:
            if kind in ("default", "wald"):
                return finding.noting(str(reason)), kind, None
            finding = finding.noting(f"{reason} So the set shown is its default.")
        try:
            return finding, "default", self.default_sets(study, finding)
        except NotApplicable as reason:
            return finding.noting(str(reason)), "default", None

    def _with_set(self, study: Study, finding: Finding) -> Finding:
        (finding, kind, inversion), level = self._inversion(study, finding), study.options.level
        if inversion is None:
            return finding
        if kind == "default":
            inversion = possible_sets(study, finding, inversion)
        found = inversion(level)
        finding = replace(finding, confidence_set=found)
        if study.options.null is not None:
            finding = replace(
                finding, tests={**finding.tests, "null": test_value(inversion, study.options.null, "the estimand")}
            )
        if found.is_empty:
            return finding
        is_explained = finding.status is not Status.OK or study.unbiased is not study or is_impossible(study, finding)
        if not is_explained and not _overlaps(found, finding):
            finding = finding.noting(
                "Warning: the set leaves out the result itself, which fits the model's inequalities, or a weaker "
                "model's, poorly. The data are near to rejecting the assumptions."
            )
        if kind == "hybrid":
            return finding.noting("The hybrid interval is a heuristic, with no guarantee of coverage.")
        if kind == "default" and found.kind == "wald" and "projection" in self.sets:
            return finding.noting(WALD_ONLY)
        if not self.has_weak_rates or finding.shown_bounds is not None:
            return finding
        if kind == "wald":
            return finding.noting("Wald intervals for this model fail when the effect is small or a rate is near 0.")
        usual = wald_interval(0, finding.std_error or 0, level, reference=study.moments.reference).width
        if finding.status is not Status.OK or not usual / 1.5 < found.width < 1.5 * usual:
            return finding.noting(
                "Warning: the error rates look weakly identified, so a point estimate and its standard error "
                "would mislead. Rely on the confidence set."
            )
        return finding


def _overlaps(found: ConfidenceSet, finding: Finding) -> bool:
    low, high = finding.shown_bounds or (finding.estimate, finding.estimate)
    return low is None or high is None or any(a <= high and low <= b for a, b in found.pieces)


def _sets_made(_: Study) -> dict[tuple[str, SetMaker], Inversion]:
    """A study's default sets, which a method shares with the stronger ones that keep within it."""
    return {}


def wald(_: Study, finding: Finding) -> Inversion:
    """Make Wald intervals."""
    if finding.estimate is None or finding.std_error is None:
        raise NotApplicable("There is no estimate with a standard error, so there is no Wald interval.")
    return partial(wald_interval, finding.estimate, finding.std_error)


def with_estimate(finding: Finding, estimate: Estimate) -> Finding:
    """Fill a finding in from a GMM estimate."""
    found = estimate.to_dict()
    # Singular equations give no estimate, but a robust set is made for just that case.
    status = Status.NO_SOLUTION if SINGULAR in estimate.notes else estimate.status
    return replace(
        finding,
        status=status,
        is_admissible=status in (Status.OK, Status.NOT_APPLICABLE),
        best_value=(estimate.best_fit or {}).get(estimate.model.target.name),
        estimate=estimate.estimate,
        std_error=estimate.std_error,
        parameters=found["parameters"],
        std_errors=found["std_errors"],
        best_fit=estimate.best_fit,
        tests={**finding.tests, **({"overidentification": estimate.j_test} if estimate.j_test else {})},
        cov=estimate.cov,
    ).noting(*estimate.notes)
