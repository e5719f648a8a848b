"""The sample near one value of the covariates."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from identkit.core.errors import OptionError
from identkit.data.sample import Sample


def kernel_sample(sample: Sample, at: Mapping[str, float], bandwidth: float | None) -> Sample:
    """Weight the rows by a normal kernel around a point, for local GMM. `bandwidth` is in standard deviations."""
    covariates = sample.covariates.spell_out() if sample.covariates and sample.covariates.spell_out else None
    if not isinstance(at, Mapping) or not all(isinstance(x, Real) and np.isfinite(float(x)) for x in at.values()):
        raise OptionError(f"at is {at!r}. Map each covariate to a number. For a category, keep its rows instead.")
    if covariates is None or set(at) != set(covariates.spreads):
        names = ", ".join(covariates.spreads) if covariates else "there are none, or some are fixed effects"
        raise OptionError(f"`at` needs one value for each covariate: {names}.")
    if bandwidth is None:
        bandwidth = sample.n ** (-1 / (3 + len(at)))  # Smaller than is best for estimation, so that bias fades.
    if not isinstance(bandwidth, int | float) or not bandwidth > 0:
        raise OptionError(f"bandwidth is {bandwidth!r}. Give a positive number of standard deviations.")
    distance = sum(((covariates.numbers[name] - value) / covariates.spreads[name]) ** 2 for name, value in at.items())
    kernel = np.exp(-np.asarray(distance) / (2 * bandwidth**2))
    near = kernel > 1e-4
    if not near.any():
        raise OptionError(f"No row is near {at}. Choose another point, or a larger bandwidth.")
    local = sample.within(near)
    if any(column.levels < sample.columns[role].levels for role, column in local.columns.items()):
        raise OptionError(f"Some value of a variable has no row near {at}. Choose a larger bandwidth.")
    weights = kernel[near] * (1 if local.sampling.weights is None else local.sampling.weights)
    note = f"This is a local estimate at {at}, with a normal kernel of {bandwidth:.3g} standard deviations."
    return replace(
        local, sampling=replace(local.sampling, weights=weights), dropped=sample.dropped, notes=(*sample.notes, note)
    )
