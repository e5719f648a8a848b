"""Compile a declaration and an observed distribution to a program over latent masses.

An expectation is a ratio of two linear forms in the masses. Its denominator is a number if the
condition is observed. Otherwise the ratio gets a scalar variable, and the row is bilinear:
linear once that scalar, typically an error rate, is fixed.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from identkit.bounds.latent import LatentTypes, Polynomial
from identkit.bounds.program import ONE, Builder, Form, Program
from identkit.core.arrays import Array
from identkit.core.errors import DeclarationError
from identkit.moments.distribution import Distribution
from identkit.symbolic.derivation.law import NullEvent, key_of, key_text
from identkit.symbolic.derivation.states import Assignment, assignments
from identkit.symbolic.language.model import Model
from identkit.symbolic.language.statements import (
    At,
    Expectation,
    Independence,
    Indicator,
    Invariance,
    is_restriction_of_support,
    quantified,
)
from identkit.symbolic.language.variables import Discrete, Named, Parameter


@dataclass(frozen=True)
class Conditional:
    """The mean of a polynomial over some types whose total mass the data do not give."""

    integrand: Polynomial
    mask: Array


Value = Form | Conditional


class Compiler:
    """Builds the program for one model and one distribution."""

    def __init__(self, model: Model, observed: Distribution) -> None:
        self.model = model
        self.types = types = LatentTypes(model, observed.support)
        self.shares = observed.shares.ravel()
        outcome = types.codes(model.outcome) if model.outcome is not None else np.zeros(len(types), dtype=int)
        self.cells = np.ravel_multi_index((*map(types.codes, model.observed), outcome), observed.shares.shape)
        self.builder = Builder(self.cells)
        self._scalars: dict[bytes, Form] = {}
        self._ordered: list[tuple[Value, Value]] = []
        for parameter in model.parameters:
            for values in assignments(model, parameter.by):
                limits = (0.0, 1.0) if parameter.is_probability else (-np.inf, np.inf)
                self.builder.parameters[key_text(key_of(parameter, values))] = self.builder.variable(*limits)

    def compile(self) -> Program:
        """Return the program. Strict inequalities become weak, so it describes the closure of the set."""
        self._known_values()
        size = len(self.shares)
        data = Form(np.arange(size), np.full(size, ONE), self.shares, size)
        self.builder.equal.append(self._sum({(): np.ones(len(self.types))}, self.cells >= 0, self.cells, size) - data)
        statements = [s for _, s in self.model.statements() if not is_restriction_of_support(s)]
        # Relations go first, so that a probability which one of them names is known by that name.
        for statement in sorted(statements, key=lambda s: isinstance(s, Independence)):
            if isinstance(statement, Independence):
                self._independence(statement)
            elif isinstance(statement, Invariance) and statement.holds:
                self._invariance(statement)
            elif isinstance(statement, Relational) and not isinstance(statement, sp.Ne):
                self._relation(statement)
        if quantified(self.model.target):
            raise DeclarationError(f"The target {self.model.target} has several values. Choose one with at(...).")
        target = self._value(self.model.target, {})
        if isinstance(target, Conditional) and not self.builder.products and set(target.integrand) == {()}:
            return self.builder.build(*self._fraction(target))
        objective = self._form(target)
        # If its group is empty, multiplying through says nothing of a mean's own variable. So state that too.
        for pair in self._ordered:
            if any(isinstance(value, Conditional) and self._has_scalar(value) for value in pair):
                self.builder.nonnegative.append(self._form(pair[0]) - self._form(pair[1]))
        return self.builder.build(objective, Form.variable(ONE))

    def _has_scalar(self, value: Conditional) -> bool:
        return _key(value) in self._scalars or self._opposite(value) in self._scalars

    def _opposite(self, value: Conditional) -> bytes:
        """Return the key of one minus a mean."""
        return _key(Conditional({(): 1 - value.integrand.get((), np.zeros(len(self.types)))}, value.mask))

    def _known_values(self) -> None:
        """Note the parameters that an assumption sets to a number, so that their products are linear."""
        for _, item in self.model.statements():
            if isinstance(item, sp.Eq) and isinstance(item.lhs, Parameter) and item.rhs.is_Rational:
                for values in assignments(self.model, item.lhs.by):
                    self.builder.fixed[self.builder.parameters[key_text(key_of(item.lhs, values))]] = float(item.rhs)

    def _relation(self, relation: Relational) -> None:
        low, high = relation.args if relation.rel_op in ("<", "<=") else relation.args[::-1]
        for values in assignments(self.model, quantified(relation)):
            try:
                self._compare(self._value(high, values), self._value(low, values), isinstance(relation, sp.Eq))
            except NullEvent:
                continue

    def _invariance(self, statement: Invariance) -> None:
        first: dict[tuple[int, ...], Value] = {}
        for values in assignments(self.model, quantified(statement.expr)):
            try:
                value = self._value(statement.expr, values)
            except NullEvent:
                continue
            others = tuple(code for variable, code in values.items() if variable not in statement.over)
            if first.setdefault(others, value) is not value:
                self._compare(value, self._form(first[others]), True)

    def _compare(self, high: Value, low: Value, is_equality: bool) -> None:
        """Require ``high >= low`` or ``high == low``, multiplying through by a latent denominator."""
        if is_equality and isinstance(low, Conditional):
            high, low = low, high
        if not is_equality:
            self._ordered.append((high, low))
        if isinstance(high, Conditional):
            (top, bottom), other = self._fraction(high), self._form(low)
            if is_equality:
                self._scalars.setdefault(_key(high), other)
                self.builder.equate(top, other, bottom)
            else:
                self.builder.nonnegative.append(top - self.builder.times(other, bottom))
        elif isinstance(low, Conditional):
            top, bottom = self._fraction(low)
            self.builder.nonnegative.append(self.builder.times(high, bottom) - top)
        else:
            (self.builder.equal if is_equality else self.builder.nonnegative).append(high - low)

    def _independence(self, statement: Independence) -> None:
        """For each value b of one side and each feature f of the other: E[f·1(b)] = P(b)·E[f]."""
        features, side = statement.left, statement.right
        if statement.order is None:
            features, side = sorted((features, side), key=self._cost, reverse=True)
        groups, size = np.zeros(len(self.types), dtype=int), 1
        if statement.order is None:
            integrands = [self.types.polynomial(sp.S.One)]
            codes = np.array([self.types.codes(variable) for variable in features])
            groups = np.unique(codes, axis=1, return_inverse=True)[1]
            size = int(groups.max()) + 1
        else:
            integrands = [self.types.polynomial(features[0] ** k) for k in range(1, statement.order + 1)]
        for values in assignments(self.model, [v for v in statement.given if isinstance(v, Discrete)]):
            mask = self.types.where(statement.given, values)
            for choice in list(assignments(self.model, side))[1:]:
                event = self.types.where(side, choice)
                try:
                    chance = self._form(self._conditional({(): event.astype(float)}, mask))
                except NullEvent:
                    continue
                for integrand in integrands:
                    # What is constant under the condition is independent of anything there.
                    varying = {k: v for k, v in integrand.items() if statement.order is None or np.ptp(v[mask])}
                    if varying:
                        part, whole = (self._sum(varying, rows, groups, size) for rows in (mask & event, mask))
                        self.builder.equate(part, chance, whole)

    def _cost(self, side: tuple[sp.Expr, ...]) -> tuple[bool, bool, int]:
        """Rank a side of an independence by how many unknown scalars its probabilities would need."""
        if not all(isinstance(variable, Discrete) for variable in side):
            return True, True, 0
        return False, any(variable.latent for variable in side), len(list(assignments(self.model, side)))

    def _value(self, item: sp.Basic, values: Assignment) -> Value:
        if isinstance(item, Expectation):
            return self._conditional(self.types.polynomial(item.args[0]), self.types.where(item.args[1], values))
        if isinstance(item, At):
            return self._value(item.args[0], {**values, **{e.lhs: int(e.rhs) for e in item.args[1]}})
        if isinstance(item, Discrete):
            return Form.variable(ONE, values[item])
        if isinstance(item, Indicator):
            return Form.variable(ONE, bool(item.args[0].xreplace({k: sp.Integer(v) for k, v in values.items()})))
        if isinstance(item, Parameter):
            return Form.variable(self.builder.parameters[key_text(key_of(item, values))])
        if isinstance(item, Named):
            return self._value(item.definition, values)
        if isinstance(item, sp.Add | sp.Mul):
            forms = [self._form(self._value(arg, values)) for arg in item.args]
            return reduce(Form.__add__ if isinstance(item, sp.Add) else self.builder.times, forms)
        if isinstance(item, sp.Pow):
            base = self._form(self._value(item.base, values))
            return reduce(self.builder.times, [base if item.exp > 0 else self._reciprocal(base)] * abs(int(item.exp)))
        return Form.variable(ONE, float(item))

    def _reciprocal(self, form: Form) -> Form:
        if form.constant() == 0:
            raise NullEvent
        if (number := form.constant()) is not None:
            return Form.variable(ONE, 1 / number)
        result = Form.variable(self.builder.variable())
        self.builder.equate(Form.variable(ONE), result, form)
        return result

    def _conditional(self, integrand: Polynomial, mask: Array) -> Value:
        weight = self._known(mask.astype(float))
        if weight == 0 or not mask.any():
            raise NullEvent
        if weight is None:
            return Conditional(integrand, mask)
        return self._sum(integrand, mask) * (1 / weight)

    def _known(self, values: Array) -> float | None:
        """Return the mean of a function of the types, if it is a function of what is observed."""
        by_cell = np.zeros(len(self.shares))
        by_cell[self.cells] = values
        return float(by_cell @ self.shares) if (by_cell[self.cells] == values).all() else None

    def _sum(self, integrand: Polynomial, mask: Array, groups: Array | None = None, size: int = 1) -> Form:
        """Return the total of mass times a polynomial over some types, in each of `size` groups."""
        total = Form(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0), size)
        for names, values in integrand.items():
            kept = np.flatnonzero(mask & (values != 0))
            form = Form(np.zeros_like(kept) if groups is None else groups[kept], kept + 1, values[kept], size)
            if groups is None and (known := self._known(values * mask)) is not None:
                form = Form.variable(ONE, known)
            for name in names:
                form = self.builder.times(Form.variable(self.builder.parameters[name]), form)
            total += form
        return total

    def _fraction(self, value: Conditional) -> tuple[Form, Form]:
        return self._sum(value.integrand, value.mask), self._sum({(): np.ones(len(self.types))}, value.mask)

    def _form(self, value: Value) -> Form:
        """Return a value as a linear form, giving a conditional mean a variable if it has none."""
        if isinstance(value, Form):
            return value
        plain = value.integrand[()] if set(value.integrand) == {()} else None
        if plain is not None and np.ptp(plain[value.mask]) == 0:
            return Form.variable(ONE, plain[value.mask][0])
        if plain is not None and (opposite := self._opposite(value)) in self._scalars:
            return Form.variable(ONE) - self._scalars[opposite]
        if _key(value) not in self._scalars:
            limits = (-np.inf, np.inf) if plain is None else (plain[value.mask].min(), plain[value.mask].max())
            self._scalars[_key(value)] = scalar = Form.variable(self.builder.variable(*limits))
            top, bottom = self._fraction(value)
            self.builder.equate(top, scalar, bottom)
        return self._scalars[_key(value)]


def _key(value: Conditional) -> bytes:
    terms = sorted((names, (values[value.mask] + 0.0).tobytes()) for names, values in value.integrand.items())
    return value.mask.tobytes() + repr(terms).encode()
