"""Findings in plain sentences."""

import math

from identkit.core.display import number
from identkit.core.status import Status
from identkit.findings.finding import Finding
from identkit.inference.sets import ConfidenceSet

_NO_NUMBER = {
    Status.NO_SOLUTION: "finds no error rates that reproduce the data, so it gives no estimate.",
    Status.INADMISSIBLE: "fits the data only with impossible values, so its estimate should not be used.",
    Status.REJECTED: "finds no error rates that fit these data under its assumptions, so it gives no bounds.",
    Status.NOT_APPLICABLE: "does not apply to these data.",
}


def _span(low: float, high: float) -> str:
    if math.isinf(low):
        return "anywhere" if math.isinf(high) else f"at most {number(high)}"
    return f"at least {number(low)}" if math.isinf(high) else f"between {number(low)} and {number(high)}"


def _allowing_for_chance(found: ConfidenceSet) -> str:
    start = f"With {100 * found.level:g}% confidence"
    if found.is_empty:
        return f"{start}, the data reject its assumptions."
    if found.pieces == ((-math.inf, math.inf),):
        return f"{start}, no value can be ruled out."
    return (
        f"{start} it is {', or '.join(_span(*piece) for piece in found.pieces)}{', so it may be zero' * (0 in found)}."
    )


def sentence(finding: Finding) -> str:
    """Say what a method finds, to follow its name."""
    if finding.status is not Status.OK:
        text = _NO_NUMBER[finding.status]
    elif finding.bounds is not None:
        text = f"puts it {_span(*finding.bounds)}."
    else:
        text = f"estimates it at {number(finding.estimate)}."
        if {"alpha0", "alpha1"} <= set(finding.parameters):
            alpha0, alpha1 = (f"{finding.parameters[name]:z.0%}" for name in ("alpha0", "alpha1"))
            text = f"{text[:-1]}, with {alpha0} of the untreated and {alpha1} of the treated misreporting."
    return text if finding.confidence_set is None else f"{text} {_allowing_for_chance(finding.confidence_set)}"
