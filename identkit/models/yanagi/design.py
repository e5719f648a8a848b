"""The six simulation designs of Yanagi (2018), Section 5."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from identkit.core.arrays import Seed
from identkit.core.errors import OptionError
from identkit.models.misreporting import misreport

_COVARIANCE, _VARIANCE = 0.05, 0.5  # Of the outcome's error U2: with the treatment's U1, and its own.


@dataclass(frozen=True)
class Design:
    """Design `number`: v is a covariate (1, 2), an instrument (3, 4) or a second report (5, 6).

    The effect is constant in the odd designs, and is U2(2·U2 − 1) in the even ones.
    """

    number: int = 1
    alpha0: float = 0.25
    alpha1: float = 0.25

    def __post_init__(self) -> None:
        if self.number not in range(1, 7):
            raise OptionError(f"number is {self.number!r}. Yanagi's designs are numbered 1 to 6.")

    @property
    def _compliers(self) -> tuple[float, float]:
        """The range of U1 in which people can be compliers. Given U1, all are equally likely to be."""
        return (-1.0, 1.0) if self.number <= 4 else (-0.5, 0.5)

    @property
    def first_stage(self) -> float:
        """The true share of compliers."""
        low, high = self._compliers
        return float(ndtr(high) - ndtr(low)) / (2 if self.number <= 4 else 1)

    @property
    def truth(self) -> float:
        """The true LATE. The paper rounds it to 1 in the even designs."""
        if self.number % 2:
            return 1.0
        edge = self._compliers[1]
        second_moment = 1 - 2 * edge * np.exp(-(edge**2) / 2) / np.sqrt(2 * np.pi) / (2 * ndtr(edge) - 1)
        return float(2 * (_VARIANCE + _COVARIANCE**2 * (second_moment - 1)))

    def sample(self, n: int, rng: Seed = 0) -> pd.DataFrame:
        """Draw `n` rows of ``y``, ``T``, ``z`` and ``v``."""
        rng = np.random.default_rng(rng)
        z, v = rng.integers(2, size=(2, n))
        u1, noise = rng.standard_normal((2, n))
        u2 = _COVARIANCE * u1 + np.sqrt(_VARIANCE - _COVARIANCE**2) * noise
        treated = (z + (v - 1 if self.number <= 4 else -0.5) > u1).astype(int)
        if self.number >= 5:
            v = misreport(treated, 0.3, 0.3, rng)
        y = u2 + (1 + treated if self.number % 2 else u2 * (2 * u2 - 1) * treated) + 0.3 * v * (self.number <= 2)
        return pd.DataFrame({"y": y, "T": misreport(treated, self.alpha0, self.alpha1, rng), "z": z, "v": v})
