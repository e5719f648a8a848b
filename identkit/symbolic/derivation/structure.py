"""What a declaration says about the part that each observed variable plays."""

from functools import lru_cache
from itertools import takewhile

import sympy as sp

from identkit.symbolic.derivation.law import NullEvent
from identkit.symbolic.derivation.system import derive
from identkit.symbolic.language.model import Model
from identkit.symbolic.language.statements import E, Expectation, Independence, mentioned
from identkit.symbolic.language.variables import Discrete


def instrument_of(model: Model) -> Discrete | None:
    """Return the variable that a model takes to be as good as random.

    It is ``z``, or else the first observed one that is declared independent of something, or that an equality
    conditions on, and that follows no latent variable.
    """
    leading = [v for v in takewhile(lambda v: not v.latent, model.variables) if v.definition is None]
    compared: set[sp.Basic] = set()
    for _, statement in model.statements():
        if isinstance(statement, Independence):
            compared |= {*statement.left, *statement.right}
        elif isinstance(statement, sp.Eq):
            given = (node.args[1] for node in mentioned(statement) if isinstance(node, Expectation))
            compared |= sp.Tuple(*given).atoms(Discrete)
    named = (variable for variable in model.observed if variable.name == "z")
    return next(named, next((variable for variable in leading if variable in compared), None))


def has_outcome_parameters(model: Model) -> bool:
    """Whether a model has a real outcome, and named constants that are not probabilities."""
    return model.outcome is not None and not all(parameter.is_probability for parameter in model.parameters)


@lru_cache(maxsize=128)
def constant_effect_of(model: Model, instrument: Discrete) -> Discrete | None:
    """Return the binary variable whose Wald ratio is a function of the named parameters alone, if there is one."""
    if not has_outcome_parameters(model):
        return None
    law = derive(model).law

    def change(value: sp.Expr) -> sp.Expr:
        return E(value, given=instrument == 1) - E(value, given=instrument == 0)

    for variable in model.observed:
        if variable != instrument and model.levels(variable) == 2:
            try:
                top, bottom = (law.evaluate(change(value), {}) for value in (model.outcome, variable))
            except NullEvent:
                continue
            if top and bottom and (top / bottom).unknowns <= set(law.parameters.values()):
                return variable
    return None
