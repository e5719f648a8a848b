"""The moment equations that hold if the target has a given value.

Every parameter but the probabilities is eliminated. What is left can be tested at each value of
the target and of a few bounded rates, however weakly those are identified.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

from identkit.core.errors import DeclarationError
from identkit.symbolic.elimination import Elimination
from identkit.symbolic.law import Unknown
from identkit.symbolic.model import Model
from identkit.symbolic.parametrization import Inequality
from identkit.symbolic.ratio import ONE, ZERO, Ratio
from identkit.symbolic.system import MomentSystem, derive
from identkit.symbolic.units import Units, derive_units

MAX_RATES = 4


@dataclass(frozen=True)
class NullEquations:
    """Moments and inequalities in the rates, the target's value and the observables, all standardized."""

    system: MomentSystem
    units: Units
    rates: tuple[int, ...]
    value: int
    moments: tuple[Ratio, ...]
    constraints: tuple[Inequality, ...]
    probabilities: dict[str, Ratio]
    """Each named probability, in the rates and the target's value."""
    offset: Ratio
    factor: Ratio
    """The target in the user's units is offset + factor · value, in the outcome's centre and scale."""


@lru_cache(maxsize=128)
def null_equations(model: Model) -> NullEquations:
    """Derive the equations, or raise a `DeclarationError` that says why there are none."""
    system = derive(model)
    unknowns = system.law.unknowns
    if (model.target.name, ()) not in system.quantities:
        raise DeclarationError(f"The target {model.target.name!r} has several values. Choose one with at(...).")
    target = system.nuisance.resolve(system.quantities[model.target.name, ()])
    if target.unknowns - {*system.parameters, *system.observables}:
        raise DeclarationError(
            f"The target {model.target.name!r} depends on unknowns that no moment involves, so moments cannot "
            "test it. Use sharp_bounds, or analyze for the built-in models."
        )
    units, offset, factor = _units(system, target)
    value = system.law.add(Unknown("(the target's value)", "helper"))
    point = system.point | {value: target(system.point)}
    for index in system.parameters:
        point[index] = system.point[index]

    def is_usable(slope: Ratio) -> bool:
        return all(index in point for index in slope.unknowns) and slope(point) != 0

    # An equation free of data is no moment: it fixes a parameter, which may then be a probability.
    solved, null = Elimination(), (target - Ratio.unknown(value)).numerator
    pending = [null, *system.moments]
    if not null.unknowns.intersection(system.observables):
        pending = list(system.moments)
        if not solved.solve_one(null, lambda i: None if i == value else (unknowns[i].is_probability,), is_usable):
            raise DeclarationError(f"The target {model.target.name!r} is not linear in any parameter. Restate it.")
    unbounded = {index for index in system.parameters if not unknowns[index].is_probability}
    moments = solved.solve_all(pending, lambda index: () if index in unbounded else None, is_usable)
    left = {index for moment in moments for index in moment.unknowns}
    rates = tuple(index for index in system.parameters if index not in solved.values and index not in unbounded)
    if left & unbounded or len(rates) > MAX_RATES:
        raise DeclarationError(
            f"A robust confidence set needs at most {MAX_RATES} probabilities, and the other parameters to enter "
            'linearly. Declare the rates with probability(...), or ask for kind="wald".'
        )
    known = {*rates, value, *system.observables, units.centre, units.scale}
    constraints = [
        replace(item, function=solved.resolve(item.function.substitute(units.original)))
        for item in system.constraints(determined=False)
    ]
    return NullEquations(
        system,
        units,
        rates,
        value,
        # A denominator that holds data could be zero by chance, which is the weakness to be robust to.
        tuple(m.numerator if m.denominator.unknowns.intersection(system.observables) else m for m in moments),
        tuple(c for c in constraints if c.function.unknowns <= known and c.function.unknowns & {*rates, value}),
        {
            p.name: solved.resolve(system.quantities[p.name, ()])
            for p in model.parameters
            if p.is_probability and not p.by
        },
        offset,
        factor,
    )


def _units(system: MomentSystem, target: Ratio) -> tuple[Units, Ratio, Ratio]:
    units = derive_units(system)
    original = target.substitute(units.original)
    factor = Ratio.unknown(units.scale) ** original.degrees.get(units.scale, 0)
    offset = original - factor * target
    if offset.unknowns <= {units.centre, units.scale}:
        return units, offset, factor
    return replace(units, original={}), ZERO, ONE
