"""Lewbel's Theorem 1 for a regression: its gap by report lies between zero and the effect.

The model's moments do not say so where the rates are poorly known. With covariates they can even have a root of the
other sign, since they compare people whose covariates differ.
"""

import math
from dataclasses import dataclass

from identkit.inference.inversion import Inversion, holds
from identkit.inference.sets import ConfidenceSet, wald_interval
from identkit.moments.regression import Slope

SHARE = 0.02
"""The part of the error probability that is spent on the theorem."""


def beyond(gap: Slope, level: float) -> ConfidenceSet:
    """Return the effects that the gap allows, beside a set at that level."""
    ((low, high),) = wald_interval(gap.estimate, gap.std_error, 1 - SHARE * (1 - level), reference=gap.reference).pieces
    return ConfidenceSet(((low if low > 0 else -math.inf, high if high < 0 else math.inf),), level, "")


@dataclass(frozen=True)
class Attenuated:
    """A model's own sets, cut to the effects that a gap allows."""

    own: Inversion
    gap: Slope

    def __call__(self, level: float) -> ConfidenceSet:
        return self.own(level + SHARE * (1 - level)).intersection(beyond(self.gap, level), level)

    def holds(self, value: float, level: float) -> bool:
        """Whether the set holds a value."""
        return value in beyond(self.gap, level) and holds(self.own, value, level + SHARE * (1 - level))
