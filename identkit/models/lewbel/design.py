"""A simulation design that meets Lewbel's (2007) assumptions. The published paper has none of its own."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from identkit.core.arrays import Seed
from identkit.models.misreporting import misreport


@dataclass(frozen=True)
class Design:
    """An exogenous treatment, and an auxiliary variable with a `direct` effect on the outcome.

    `p_star` is the share truly treated at each of its values, which are equally likely.
    """

    tau: float = 2.0
    alpha0: float = 0.1
    alpha1: float = 0.2
    p_star: tuple[float, ...] = (0.1, 0.5, 0.9)
    direct: float = 0.5

    @property
    def truth(self) -> float:
        """The true effect."""
        return self.tau

    def sample(self, n: int, rng: Seed = 0) -> pd.DataFrame:
        """Draw `n` rows of ``y``, ``T`` and ``v``."""
        rng = np.random.default_rng(rng)
        v = rng.integers(len(self.p_star), size=n)
        treated = (rng.random(n) < np.array(self.p_star)[v]).astype(int)
        y = self.tau * treated + self.direct * v + rng.standard_normal(n)
        return pd.DataFrame({"y": y, "T": misreport(treated, self.alpha0, self.alpha1, rng), "v": v})
