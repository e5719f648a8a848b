"""Names for array types, and the size of rounding error."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = int | np.random.Generator | np.random.SeedSequence

ZERO = 1e-12  # A difference of shares below this is rounding error.
