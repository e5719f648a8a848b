"""The simulation design of Ura (2018), Section 6."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from identkit.core.arrays import Seed


@dataclass(frozen=True)
class Design:
    """Selection, the outcome and two reports, tied by a Gaussian copula; each report errs at rate `gamma`.

    As printed, the outcome's noise is bounded, so that it reveals true treatment and the paper's
    Tables 5 to 7 do not follow. The defaults, normal noise and correlations of 0.5, come within about
    2% of them. ``Design(gamma, 0.25, bounded_noise=True)`` is the printed design.
    """

    gamma: float = 0.2
    correlation: float = 0.5
    bounded_noise: bool = False

    @property
    def truth(self) -> float:
        """The true LATE."""
        return 2.0

    def sample(self, n: int, rng: Seed = 0) -> pd.DataFrame:
        """Draw `n` rows of ``y``, ``T``, ``z`` and the second report ``R``."""
        rng = np.random.default_rng(rng)
        z = rng.integers(2, size=n)
        common, *own = rng.standard_normal((5, n))
        normal = np.sqrt(self.correlation) * common + np.sqrt(1 - self.correlation) * np.array(own)
        uniform = ndtr(normal)
        treated = (z / 2 + uniform[0] >= 0.75).astype(int)
        y = self.truth * treated + (ndtr(uniform[1]) if self.bounded_noise else normal[1])
        first, second = np.where(uniform[2:] <= self.gamma, 1 - treated, treated)
        return pd.DataFrame({"y": y, "T": first, "z": z, "R": second})
