"""Find the other parameter values that give the same observables.

Where a quantity is determined up to finitely many values, these are the other roots of the closed
form. With the observables written in the true parameters, the root polynomial factors, and each
factor is an explicit map such as the swap of the labels of a latent variable.
"""

from collections import ChainMap
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from identkit.symbolic.algebra.ratio import Ratio, pivot_columns
from identkit.symbolic.derivation.admissible import Space
from identkit.symbolic.derivation.closed_form import ClosedForm, solve
from identkit.symbolic.derivation.law import Unknown
from identkit.symbolic.derivation.signs import Signs
from identkit.symbolic.derivation.system import MomentSystem

Rival = dict[int, Ratio]
"""Other values of the parameters, as functions of the true free unknowns."""


@dataclass(frozen=True)
class Fibre:
    """The solutions of a model's moment equations at the observables of a generic truth."""

    system: MomentSystem

    @cached_property
    def form(self) -> ClosedForm:
        """The solution of just enough equations, for all but the loose parameters."""
        system = self.system
        rows = pivot_columns([list(column) for column in zip(*system.jacobian, strict=True)])
        solved = tuple(index for index in system.parameters if index not in system.loose)
        return solve(replace(system, parameters=solved), [system.moments[row] for row in rows])

    @cached_property
    def truth(self) -> dict[int, Ratio]:
        """The observables and the combinations, in the true free unknowns."""
        combinations = self.form.linear.combinations if self.form.linear else ()
        return {**self.system.forward, **dict(zip(self.form.helpers, combinations, strict=True))}

    @cached_property
    def symbols(self) -> dict[int, sp.Expr]:
        """A readable SymPy object for each unknown, the combinations included."""
        return self.system.symbols | {i: sp.Symbol(self.system.law.unknowns[i].name) for i in self.form.helpers}

    @cached_property
    def signs(self) -> Signs:
        return Signs.given(self.system.parametrization.inequalities)

    @cached_property
    def space(self) -> Space:
        return Space(self.system.parametrization)

    @cached_property
    def roots(self) -> tuple[list[Rival], bool]:
        """The other roots that are rational in the truth, and whether those are all the real ones."""
        root = self.system.law.add(Unknown("(root)", "helper"))
        branches: list[Rival] = [{}]
        is_complete = True
        for link in self.form.chain:
            grown = []
            for branch in branches:
                polynomial = link.polynomial.substitute({**self.truth, **branch, link.unknown: Ratio.unknown(root)})
                for factor in polynomial.factors():
                    c = factor.coefficients(root)
                    if len(c) == 2:
                        grown.append(branch | {link.unknown: -c[0] / c[1]})
                    elif len(c) > 2:
                        is_complete &= len(c) == 3 and self.signs.of(c[1] ** 2 - 4 * c[0] * c[2]) == -1
            branches = grown
        rivals = []
        for branch in branches:
            try:
                rival = branch | {i: f.substitute(self.truth | branch) for i, f in self.form.rest.items()}
                point = ChainMap({i: f(self.system.point) for i, f in rival.items()}, self.system.point)
                fits = not any(moment(point) for moment in self.system.moments)
            except ZeroDivisionError:
                continue
            if fits and any(function != Ratio.unknown(index) for index, function in rival.items()):
                rivals.append(rival)
        return rivals, is_complete

    def at_rival(self, function: Ratio, rival: Rival) -> Ratio:
        """Return the value at a rival of a function of the free unknowns."""
        return self.system.nuisance.resolve(function).substitute({**self.system.forward, **rival})

    def excluded_by(self, rival: Rival) -> str | None:
        """Return the label of an inequality that a rival provably breaks."""
        for item in self.system.parametrization.inequalities:
            if self.system.is_determined(item.function) and self.signs.of(self.at_rival(item.function, rival)) == -1:
                return item.label
        return None
