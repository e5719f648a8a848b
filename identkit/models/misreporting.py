"""What the papers share: a true treatment T*, its report T, and two error rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from identkit.core.arrays import Array
from identkit.findings.limits import Limits, as_range
from identkit.symbolic import Eq, P, assume, binary, define, probability
from identkit.symbolic.language.model import Assumption
from identkit.symbolic.language.variables import Discrete, Parameter, Quantity

Ts, T = binary("T*", latent=True), binary("T")


def error_rates(by: Sequence[Discrete] = ()) -> tuple[Parameter, Parameter]:
    """Declare α0 = P(T=1 | T*=0) and α1 = P(T=0 | T*=1), one pair for each value of `by`."""
    return probability("alpha0", "false-positive rate", by=by), probability("alpha1", "false-negative rate", by=by)


alpha0, alpha1 = error_rates()


def rates_given(variables: Sequence[Discrete], rates: tuple[Parameter, Parameter] = (alpha0, alpha1)) -> list[Any]:
    """State that the chances of a false report are `rates`, whatever the values of `variables`."""
    return [
        Eq(P(T == 1, given=[Ts == 0, *variables]), rates[0]),
        Eq(P(T == 0, given=[Ts == 1, *variables]), rates[1]),
    ]


def better_than_chance(rates: tuple[Parameter, Parameter] = (alpha0, alpha1)) -> Assumption:
    """Assume that the error rates sum to less than one, which rules out swapping the labels of T*."""
    return assume("reports beat a coin flip", rates[0] + rates[1] < 1)


def b_system(rates: tuple[Parameter, Parameter] = (alpha0, alpha1)) -> tuple[Quantity, Quantity, Quantity]:
    """Name Lewbel's B0 and B1, and the discriminant of the quadratic that turns them into rates."""
    b0, b1 = define("B0", rates[0] * (1 - rates[1])), define("B1", rates[1] * (1 - rates[0]))
    return b0, b1, define("discriminant", (b0 - b1 + 1) ** 2 - 4 * b0, "the square of 1 - alpha0 - alpha1")


def restrictions(known0: Any, known1: Any, symmetric: bool) -> list[Assumption]:
    """Return the assumptions that a rate is known or in a range, or that the two are equal."""
    limits = Limits(as_range("alpha0", known0), as_range("alpha1", known1), symmetric=symmetric)
    return limits.checked().assumptions(alpha0, alpha1)


def misreport(truth: Array, false_positive: float, false_negative: float, rng: np.random.Generator) -> Array:
    """Draw reports of a 0/1 array, wrong at the given rates and independently of all else."""
    return np.where(rng.random(len(truth)) < np.where(truth, false_negative, false_positive), 1 - truth, truth)
