"""Yanagi's method, under his Assumption 4.4 (ii)."""

from dataclasses import replace

from identkit.core.display import number
from identkit.core.status import Status
from identkit.findings.finding import Estimand, Finding
from identkit.findings.method import Method, wald, with_estimate
from identkit.findings.study import Study
from identkit.models import yanagi
from identkit.models.lewbel.diagnostics import observed_effects
from identkit.models.lewbel.method import crossed
from identkit.models.semiparametric import pooled_yanagi

MODEL = yanagi.declare()


def _yanagi(study: Study, finding: Finding) -> Finding:
    instrument, auxiliary = study.binary_instrument(), study.column("auxiliary")
    _ = study.wald
    finding = with_estimate(finding, study.shared("yanagi", lambda: study.fit(MODEL)))
    if finding.status is Status.NO_SOLUTION and "discriminant" in finding.parameters:
        b0, b1, square = (number(finding.parameters[name]) for name in ("B0", "B1", "discriminant"))
        finding = finding.noting(
            f"The data give B0 = {b0} and B1 = {b1}. The rates solve a quadratic whose discriminant, "
            f"(B0 - B1 + 1)^2 - 4 B0, is {square} (s.e. {number(finding.std_errors['discriminant'])}). "
            "An optimiser would still stop somewhere, and report that as an estimate."
        )
    column, summary = crossed(study)
    if column.levels < 2 * auxiliary.levels:
        return finding
    effects = observed_effects(summary, column, study.column("treatment"), groups=2)
    tests = {
        f"relevance[z={label}]": effects.relevance(code, f" where {instrument.describe(code)}")
        for code, label in enumerate(instrument.labels)
    }
    tests["singularity"] = effects.singularity("Assumption 4.4 fails, leaving the rates unidentified")
    return replace(finding, tests={**finding.tests, **{name: test for name, test in tests.items() if test}})


YANAGI = Method(
    name="yanagi",
    estimand=Estimand.LATE,
    source="Yanagi (2018), Theorem 1",
    assumptions=("the instrument is as good as random, and moves everyone the same way", *MODEL.labels),
    run=_yanagi,
    sets={
        "default": lambda study, _: study.projection(MODEL, "score"),
        "projection": lambda study, _: study.projection(MODEL, "projection"),
        "wald": wald,
    },
    uses={"instrument", "limits", "weak"},
    pooled=lambda method, study: pooled_yanagi(method, study, MODEL),
)
