"""The entry point of an exported estimator: arrays in, a dictionary out."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from identkit.core.display import strict_json
from identkit.core.errors import DataError
from identkit.moments.summary import summarize
from identkit.numeric.generated import Generated
from identkit.numeric.gmm import fit


def fit_arrays(
    generated: Generated,
    names: Sequence[str],
    levels: Mapping[str, int],
    outcome: str | None,
    order: int,
    data: Mapping[str, Any],
    weighting: str,
) -> dict[str, Any]:
    """Check the arrays, and fit the model to them."""
    arrays = {}
    for name in [*levels, *([outcome] if outcome else [])]:
        if name not in data:
            raise DataError(f"The data have no {name!r}. Add it.")
        arrays[name] = values = np.asarray(data[name], dtype=float)
        if not (np.isin(values, range(levels[name])) if name in levels else np.isfinite(values)).all():
            raise DataError(f"{name!r} has missing or unexpected values. Drop those rows; code levels 0, 1, ...")
    if len({values.shape for values in arrays.values()}) != 1 or not values.size:
        raise DataError("The arrays are empty, or differ in length. Give one value of each for every row.")

    columns: Any = [SimpleNamespace(codes=arrays[name].astype(np.intp), levels=size) for name, size in levels.items()]
    observed = generated.observe(summarize(arrays[outcome] if outcome else None, columns, order))
    found = fit(generated, observed, weighting, with_best=False)
    parameters, errors = {}, {}
    if found.solution is not None:
        for name, value, variance in zip(names, found.solution.values, np.diag(found.solution.cov), strict=True):
            if not np.isnan(value):
                parameters[name], errors[name] = value, np.sqrt(max(variance, 0))
    j_test = found.j_test and found.j_test.to_dict()
    return strict_json(
        {"status": found.status, "parameters": parameters, "std_errors": errors, "j_test": j_test, "notes": found.notes}
    )
