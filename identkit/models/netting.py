"""Lewbel's argument for an outcome net of covariates, which Yanagi's model uses too."""

from collections.abc import Sequence
from typing import Any

from identkit.findings.forecast import FORECAST, SLOPE
from identkit.models.misreporting import T, Ts, alpha0, alpha1
from identkit.symbolic import E, Eq, P, assume, mean_independent, outcome, parameter, real
from identkit.symbolic.language.model import Assumption
from identkit.symbolic.language.variables import Discrete


def net_outcome(cells: Sequence[Discrete], by: Sequence[Discrete] = ()) -> tuple[Any, Any, Assumption]:
    """Return the outcome net of the covariates, the gap by true treatment, and the assumption that ties them.

    Taking the covariates' part out of the outcome also takes out the gap times their part of true treatment. That
    is `slope` times their part of the report, which is the forecast's chance, so the model holds with it put back.
    """
    slope, whole = parameter(SLOPE, "the gap over 1 - alpha0 - alpha1", by=by), real("whole")
    gap = slope * (1 - alpha0 - alpha1)
    assumption = assume(
        "given the covariates, misreporting is unrelated to the outcome's mean, and the gap is constant",
        mean_independent(whole, T, given=[Ts, *cells]),
        Eq(E(whole, given=[Ts == 1, *cells]) - E(whole, given=[Ts == 0, *cells]), gap),
        P(FORECAST == 1, given=[T, Ts, *cells]) >= 0,  # This restricts nothing. It puts the forecast last.
    )
    return outcome("y", whole - slope * FORECAST), gap, assumption
