"""The simulation design of DiTraglia and García-Jimeno (September 2017), Section 4.1."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from identkit.core.arrays import Seed
from identkit.models.misreporting import misreport


@dataclass(frozen=True)
class Design:
    """A probit treatment whose error has correlation `rho` with the outcome's; 0 makes it exogenous.

    `p_star` is the share truly treated at each value of the instrument, which splits the sample evenly.
    """

    beta: float = 1.0
    alpha0: float = 0.1
    alpha1: float = 0.2
    rho: float = 0.5
    p_star: tuple[float, ...] = (0.15, 0.85)
    c: float = 0.0

    @property
    def truth(self) -> float:
        """The true effect."""
        return self.beta

    def sample(self, n: int, rng: Seed = 0) -> pd.DataFrame:
        """Draw `n` rows of ``y``, ``T`` and ``z``."""
        rng = np.random.default_rng(rng)
        z = np.arange(n) * len(self.p_star) // n
        selection, noise = rng.standard_normal((2, n))
        treated = (ndtri(np.array(self.p_star))[z] + selection > 0).astype(int)
        y = self.c + self.beta * treated + self.rho * selection + np.sqrt(1 - self.rho**2) * noise
        return pd.DataFrame({"y": y, "T": misreport(treated, self.alpha0, self.alpha1, rng), "z": z})
