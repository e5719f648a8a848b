"""An effect cannot pass the range of an outcome that has evident ends, whatever a method assumes."""

from dataclasses import replace

import numpy as np

from identkit.core.status import Status
from identkit.findings.finding import CONSTANT, LATE, TRUE_GAP, Finding
from identkit.findings.study import Study
from identkit.inference.inversion import Inversion
from identkit.inference.sets import ConfidenceSet

_HEAP, _HEAP_SHARE = 10, 0.01  # So many people at the least or the greatest value show it to be an end.


def _span(study: Study) -> float | None:
    """Return the range of an outcome with two values, or with a heap at each end, as a scale or a share has."""
    outcome, sampling = study.sample.outcome, study.sample.sampling
    assert outcome is not None
    ends = outcome.min(), outcome.max()
    heaps = (sampling.n * np.average(outcome == end, weights=sampling.counts) for end in ends)
    has_ends = all(heap >= max(_HEAP, _HEAP_SHARE * sampling.n) for heap in heaps)
    return float(ends[1] - ends[0]) if has_ends or study.has_binary_outcome else None


def _most(study: Study, finding: Finding) -> float | None:
    return study.once(_span) if finding.estimand in (LATE, CONSTANT, TRUE_GAP) else None


def is_impossible(study: Study, finding: Finding) -> bool:
    """Whether an estimate or plug-in bounds pass what is possible."""
    most, size = _most(study, finding), max(map(abs, finding.bounds or [finding.estimate or 0]))
    return most is not None and most * (1 + 1e-6) < size < np.inf


def possible_result(study: Study, finding: Finding) -> Finding:
    """Cut corrected bounds to what is possible, and warn of an estimate or plug-in bounds that are not."""
    if finding.status is not Status.OK or (most := _most(study, finding)) is None:
        return finding
    if (ends := finding.corrected_bounds) is not None and ends[0] <= most and ends[1] >= -most:
        finding = replace(finding, corrected_bounds=(max(ends[0], -most), min(ends[1], most)))
    if is_impossible(study, finding):
        what = "estimate does" if finding.bounds is None else "plug-in bounds do"
        return finding.noting(f"Warning: an effect on this outcome cannot pass ±{most:g}, and the {what}.")
    return finding


def possible_sets(study: Study, finding: Finding, sets: Inversion) -> Inversion:
    """Cut confidence sets in the same way."""
    if (most := _most(study, finding)) is None:
        return sets
    return lambda level: sets(level).intersection(ConfidenceSet(((-most, most),), level, ""), level)
