"""Ura's bounds on the LATE."""

from dataclasses import replace

from identkit.data.bins import binned, default_bins, tabulate
from identkit.methods.study import Method, Study
from identkit.models import ura
from identkit.models.ura.bounds import late_bounds, total_variation
from identkit.numeric.linear import ZERO
from identkit.report.finding import Estimand, Finding


def _ura(study: Study, finding: Finding) -> Finding:
    instrument = study.binary_instrument()
    # Monotonicity has a direction. Taking it from the first stage makes the coding of z irrelevant.
    pushes = int(study.take_up[1] > study.take_up[0] - ZERO)
    bins = binned("outcome", study.outcome, study.bins or default_bins(study.sample.n))
    distance = total_variation(tabulate([instrument, study.column("treatment"), bins]))
    itt = study.itt.estimate if pushes else -study.itt.estimate
    return replace(
        finding, bounds=late_bounds(itt, distance), parameters={"itt": itt, "total_variation": distance}
    ).noting(f"It uses {bins.levels} outcome bins, and takes {instrument.describe(pushes)} to encourage treatment.")


URA = Method("ura", Estimand.LATE, "Ura (2018), Theorem 4", ura.declare().labels, _ura)
