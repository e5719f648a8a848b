"""The functions that take a declaration: they find the model, bind the data, and call the engine."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from identkit import models
from identkit.core.errors import DataError, OptionError, check_choice, suggest
from identkit.data.sample import Kind, Sample, bind
from identkit.data.summary import summarize
from identkit.numeric.estimate import Estimate, estimate_from_summary
from identkit.numeric.gmm import WEIGHTINGS
from identkit.symbolic.model import Model


def estimate(
    model: Model | str, data: Any, columns: Mapping[str, Hashable] | None = None, *, weighting: str = "cue"
) -> Estimate:
    """Estimate a point-identified model by GMM.

    Parameters
    ----------
    model
        A declaration, or the name of a built-in one.
    data
        A data frame, or the path of a file.
    columns
        The column for each observed variable, such as ``{"y": "lwage"}``. By default, its own name.
    weighting
        ``"cue"`` (continuously updated), ``"two-step"`` or ``"identity"``. A just-identified model's
        root is the same for all three, and only its best admissible fit depends on the choice.
    """
    check_choice("weighting", weighting, WEIGHTINGS)
    model, sample = _bind(_resolve(model), data, columns)
    coded = list(sample.columns.values())
    result = estimate_from_summary(model, summarize(sample.outcome, coded, model.order), coded, weighting)
    return replace(result, dropped=sample.dropped)


def _resolve(model: Model | str) -> Model:
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise OptionError(f"model is a {type(model).__name__}. Pass a Model, or the name of a built-in one.")
    return models.get(model)


def _bind(model: Model, data: Any, columns: Mapping[str, Hashable] | None) -> tuple[Model, Sample]:
    """Bind a column to each observed variable, and give the model the data's numbers of values."""
    kinds: dict[str, Kind] = {
        variable.name: "binary" if variable.levels == 2 and not variable.elastic else "discrete"
        for variable in model.observed
    }
    if model.outcome is not None:
        kinds[model.outcome.name] = "real"
    for name in columns or {}:
        if name not in kinds:
            raise OptionError(f"`columns` names {name!r}, which the model does not observe. {suggest(name, kinds)}")
    sample = bind(data, {f"variable {name}": ((columns or {}).get(name, name), kinds[name]) for name in kinds})
    levels = {}
    for variable, column in zip(model.observed, sample.columns.values(), strict=True):
        if not variable.elastic and column.levels != variable.levels:
            raise DataError(
                f"The column {column.name!r} has {column.levels} values, and the variable {variable} is declared "
                f"with {variable.levels}. Recode the column, or change the declaration."
            )
        levels[variable.name] = column.levels
    return model.with_levels(**levels), sample
