"""All the generated code for one model."""

from functools import lru_cache

import numpy as np

from identkit.core.arrays import Array
from identkit.data.summary import Summary
from identkit.numeric.kernel import Kernel
from identkit.numeric.observables import ObservableMap, Observed
from identkit.numeric.roots import RootFinder
from identkit.symbolic.estimating import estimating_equations
from identkit.symbolic.model import Model


class Generated:
    """Kernels for a model's moments, constraints and reported quantities.

    Each takes the parameters, then the observables, then the outcome's centre and scale.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.equations = equations = estimating_equations(model)
        system = equations.system
        self.size = len(system.parameters)
        self.is_probability = np.array([system.law.unknowns[i].is_probability for i in system.parameters], dtype=bool)
        arguments = (*system.parameters, *system.observables, equations.units.centre, equations.units.scale)
        self.moments = Kernel(system.moments, arguments)
        self.quantities = Kernel(equations.quantities.values(), arguments)
        self.restrictions = [
            item for item in equations.constraints if item.declared or item.function.unknowns & set(system.parameters)
        ]
        self.constraints = Kernel([item.function for item in self.restrictions], arguments)
        self.observable_map = ObservableMap(model, system.observables.values())
        used = {index for moment in system.moments for index in moment.unknowns}
        self.is_needed = np.array([index in used for index in system.observables], dtype=bool)
        self.roots = None
        if equations.closed_form is not None:
            self.roots = RootFinder(equations.closed_form, system.parameters, tuple(system.observables))

        # A constraint that is linear in one parameter, and free of the others, is a side of a box.
        self.box_sides = {}
        for row, item in enumerate(self.restrictions):
            involved = [index for index in system.parameters if index in item.function.unknowns]
            if len(involved) == 1 and involved[0] not in item.function.derivative(involved[0]).unknowns:
                self.box_sides[row] = system.parameters.index(involved[0])

    def observe(self, summary: Summary) -> Observed:
        """Estimate the observables from a summary whose axes are the model's observed variables."""
        return self.observable_map(summary if self.equations.units.original else summary.raw())

    def split(self, jacobian: Array) -> tuple[Array, Array]:
        """Split a kernel's Jacobian into its parts for the parameters and for the observables."""
        return jacobian[..., : self.size], jacobian[..., self.size : -2]


@lru_cache(maxsize=128)
def generate(model: Model) -> Generated:
    """Derive a model and generate its code, once."""
    return Generated(model)
