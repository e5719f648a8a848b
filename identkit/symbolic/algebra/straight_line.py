"""Write rational functions as one straight-line program, with common subexpressions computed once.

Polynomials are factored and nested by Horner's rule, and equal parts are recognised as exact
polynomials. On these systems that finds more to share than `sympy.cse`, in a fraction of the time.
"""

from collections.abc import Sequence

import sympy as sp

from identkit.symbolic.algebra.ratio import Ratio, exact


class StraightLine:
    """Assignments to temporaries, in the form that `sympy.lambdify` takes from its `cse` argument."""

    def __init__(self, arguments: Sequence[int]) -> None:
        self.inputs = {index: sp.Symbol(f"u{position}") for position, index in enumerate(arguments)}
        self.steps: list[tuple[sp.Symbol, sp.Expr]] = []
        self._known: dict[Ratio, sp.Expr] = {Ratio.unknown(i): symbol for i, symbol in self.inputs.items()}
        self._positions = {index: position for position, index in enumerate(arguments)}

    def add(self, function: Ratio) -> sp.Expr:
        """Return a symbol or a number for a function, adding the steps that it needs."""
        if not function.unknowns:
            return exact(function({}))
        if function not in self._known:
            scale, factors = function.factored
            if scale == 1 and [power for _, power in factors] == [1]:
                value = self._horner(function)
            else:
                parts = self._parts(factors)
                value = sp.Mul(*([] if scale == 1 else [exact(scale)]), *parts, evaluate=False)
            self._known[function] = sp.Symbol(f"t{len(self.steps)}")
            self.steps.append((self._known[function], value))
        return self._known[function]

    def _parts(self, factors: list[tuple[Ratio, int]]) -> list[sp.Expr]:
        """Write a product with multiplications and one reciprocal a factor: powers of arrays are slow."""
        if len(factors) > 1:
            return [self.add(factor**power) for factor, power in factors]
        factor, power = factors[0]
        if abs(power) == 1:
            return [self.add(factor) if power == 1 else sp.Pow(self.add(factor), -1, evaluate=False)]
        step = 1 if power > 0 else -1
        return [self.add(factor ** (power - step)), self.add(factor**step)]

    def _horner(self, polynomial: Ratio) -> sp.Expr:
        # The last argument goes outermost, so coefficients in the first ones are shared between cells.
        index = max(polynomial.unknowns, key=self._positions.__getitem__)
        *lower, highest = polynomial.coefficients(index)
        value = self.add(highest)
        for part in reversed(lower):
            value = self.inputs[index] if value is sp.S.One else sp.Mul(value, self.inputs[index], evaluate=False)
            value = sp.Add(value, self.add(part), evaluate=False) if part else value
        return value


def python_source(expression: sp.Expr) -> str:
    """Print a step of a `StraightLine` as Python."""
    if expression.is_Symbol:
        return str(expression.name)
    if expression.is_Rational:
        return repr(expression.p / expression.q)
    if expression.is_Pow:
        return f"(1 / {python_source(expression.base)})"
    if expression.is_Add:
        return f"({' + '.join(map(python_source, expression.args))})"
    return "*".join(map(python_source, expression.args))
