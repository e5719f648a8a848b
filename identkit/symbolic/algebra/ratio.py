"""Exact rational functions of numbered unknowns.

SymPy expressions come in and go out; the arithmetic between is FLINT's, which is far faster.
Each function lives in a ring of just its own unknowns, since FLINT slows with the size of the
ring. No name that a user chose reaches FLINT.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property, reduce
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_mpoly_ctx

from identkit.symbolic.algebra.budget import check_budget

Poly = Any
Number = Any
Point = Mapping[int, Number]
Monomial = tuple[tuple[int, int], ...]
"""Pairs of an unknown and its power."""


@cache
def _ring(indices: tuple[int, ...]) -> Any:
    return fmpq_mpoly_ctx.get(tuple(f"x{index}" for index in indices) or ("none",), "lex")


class Ratio:
    """A ratio of polynomials in lowest terms, with a monic denominator."""

    def __init__(self, indices: tuple[int, ...], top: Poly, bottom: Poly | None = None) -> None:
        check_budget(len(top))
        if bottom is None:
            bottom = _ring(indices).constant(1)
        elif bottom.is_zero():
            raise ZeroDivisionError
        elif not bottom.is_one():
            common = top.gcd(bottom) * bottom.leading_coefficient()
            top, bottom = top / common, bottom / common
        self.degrees = {i: int(n) for i, n in zip(indices, top.degrees(), strict=False) if n > 0}
        """The degree of the numerator in each unknown that it contains."""
        self.indices = tuple(i for i, n in zip(indices, bottom.degrees(), strict=False) if n or i in self.degrees)
        self.unknowns = frozenset(self.indices)
        if self.indices != indices:
            top, bottom = (poly.project_to_context(_ring(self.indices)) for poly in (top, bottom))
        self.top, self.bottom = top, bottom

    @staticmethod
    def of(value: Any) -> Ratio:
        """Return an exact number as a rational function."""
        if isinstance(value, Ratio):
            return value
        return Ratio((), _ring(()).constant(fmpq(value.p, value.q) if isinstance(value, sp.Rational) else value))

    @staticmethod
    def unknown(index: int) -> Ratio:
        """Return one of the unknowns."""
        return Ratio((index,), _ring((index,)).gen(0))

    def _with(self, other: Any) -> tuple[tuple[int, ...], Poly, Poly, Poly, Poly]:
        """Put two functions a/b and c/d in one ring."""
        other = Ratio.of(other)
        indices = tuple(sorted(self.unknowns | other.unknowns))
        a, b, c, d = (
            poly if item.indices == indices else poly.project_to_context(_ring(indices))
            for item in (self, other)
            for poly in (item.top, item.bottom)
        )
        return indices, a, b, c, d

    def __add__(self, other: Any) -> Ratio:
        indices, a, b, c, d = self._with(other)
        return Ratio(indices, a + c, b) if b == d else Ratio(indices, a * d + c * b, b * d)

    def __mul__(self, other: Any) -> Ratio:
        indices, a, b, c, d = self._with(other)
        return Ratio(indices, a * c, b * d)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Ratio:
        indices, a, b, c, d = self._with(other)
        return Ratio(indices, a * d, b * c)

    def __neg__(self) -> Ratio:
        return Ratio(self.indices, -self.top, self.bottom)

    def __sub__(self, other: Any) -> Ratio:
        return self + -other

    def __rsub__(self, other: Any) -> Ratio:
        return -self + other

    def __pow__(self, power: int) -> Ratio:
        top, bottom = (self.top, self.bottom) if power >= 0 else (self.bottom, self.top)
        return Ratio(self.indices, top ** abs(power), bottom ** abs(power))

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __eq__(self, other: object) -> bool:
        that = Ratio.of(other)
        return bool(self.indices == that.indices and self.top == that.top and self.bottom == that.bottom)

    def __hash__(self) -> int:
        return hash((self.indices, len(self.top)))

    def __repr__(self) -> str:
        return f"({self.top}) / ({self.bottom})"

    @property
    def numerator(self) -> Ratio:
        return Ratio(self.indices, self.top)

    @property
    def denominator(self) -> Ratio:
        return Ratio(self.indices, self.bottom)

    @property
    def size(self) -> int:
        """The number of terms."""
        return len(self.top) + len(self.bottom)

    def coefficients(self, index: int) -> list[Ratio]:
        """Return the numerator's coefficients as a polynomial in one unknown, lowest power first."""
        if index not in self.degrees:
            return [self.numerator]
        generator, rest, found = _ring(self.indices).gen(self.indices.index(index)), self.top, []
        while not rest.is_zero():
            rest, remainder = divmod(rest, generator)
            found.append(Ratio(self.indices, remainder))
        return found

    def derivative(self, index: int) -> Ratio:
        if index not in self.unknowns:
            return ZERO
        position = self.indices.index(index)
        top = self.top.derivative(position) * self.bottom - self.top * self.bottom.derivative(position)
        return Ratio(self.indices, top, self.bottom**2)

    def substitute(self, values: Mapping[int, Ratio]) -> Ratio:
        """Replace unknowns, all at once."""
        replaced = [index for index in self.indices if index in values]
        if not replaced:
            return self
        indices = tuple(sorted(self.unknowns.union(*(values[index].unknowns for index in replaced))))
        ring = _ring(indices)

        def horner(poly: Poly, rest: list[tuple[int, Poly, Poly, int]]) -> Poly:
            """Substitute a/b for each unknown, times b to its degree, so that all stays polynomial."""
            if not rest or poly.is_zero():
                return poly
            position, a, b, degree = rest[0]
            result, power = ring.constant(0), ring.constant(1)
            for _ in range(degree + 1):
                check_budget(len(result))
                poly, part = divmod(poly, ring.gen(position))
                result, power = result * b + horner(part, rest[1:]) * power, power * a
            return result

        top, bottom = self.top.project_to_context(ring), self.bottom.project_to_context(ring)
        degrees = list(map(max, top.degrees(), bottom.degrees()))
        steps = [
            (
                k,
                values[i].top.project_to_context(ring),
                values[i].bottom.project_to_context(ring),
                int(degrees[k]),
            )
            for i, k in zip(replaced, map(indices.index, replaced), strict=True)
        ]
        return Ratio(indices, horner(top, steps), horner(bottom, steps))

    def __call__(self, point: Point) -> Number:
        """Evaluate exactly. Raises ZeroDivisionError at a pole."""
        values = [point[index] for index in self.indices] or [fmpq(0)]
        return self.top(*values) / self.bottom(*values)

    @cached_property
    def factored(self) -> tuple[Number, list[tuple[Ratio, int]]]:
        """A constant and the irreducible factors, with negative powers for the denominator's."""
        if self.top.is_zero():
            return fmpq(0), []
        (top_scale, top), (bottom_scale, bottom) = self.top.factor(), self.bottom.factor()
        factors = [(Ratio(self.indices, poly), int(power)) for poly, power in top]
        factors += [(Ratio(self.indices, poly), -int(power)) for poly, power in bottom]
        return top_scale / bottom_scale, factors

    def factors(self) -> list[Ratio]:
        """Return the distinct irreducible factors of the numerator."""
        return [factor for factor, power in self.factored[1] if power > 0]

    def terms(self) -> Iterator[tuple[Monomial, Number]]:
        """Yield the numerator's terms, each a monomial and a coefficient."""
        for powers, coefficient in self.top.terms():
            yield tuple((i, int(n)) for i, n in zip(self.indices, powers, strict=False) if n), coefficient

    def collect(self, unknowns: Iterable[int]) -> dict[Monomial, Ratio]:
        """Return the coefficient of each monomial in some unknowns, which the denominator must not hold."""
        parts: dict[Monomial, Ratio] = {(): self.numerator}
        for index in sorted(self.unknowns.intersection(unknowns)):
            parts = {
                (*powers, (index, power)) if power else powers: coefficient
                for powers, part in parts.items()
                for power, coefficient in enumerate(part.coefficients(index))
                if coefficient
            }
        return {powers: part / self.denominator for powers, part in parts.items()}

    def to_sympy(self, symbols: Mapping[int, sp.Expr]) -> sp.Expr:
        """Return a factored SymPy expression, with `symbols[i]` for unknown i."""

        def expanded(factor: Ratio) -> sp.Expr:
            terms = (
                sp.Mul(exact(coefficient), *(symbols[index] ** power for index, power in powers))
                for powers, coefficient in factor.terms()
            )
            return sp.Add(*terms)

        scale, factors = self.factored
        return sp.Mul(exact(scale), *(expanded(factor) ** power for factor, power in factors))


ZERO, ONE = Ratio.of(0), Ratio.of(1)


def exact(number: Number) -> sp.Rational:
    """Convert one of FLINT's rationals to SymPy's."""
    return sp.Rational(int(number.p), int(number.q))


def monomial(powers: Monomial) -> Ratio:
    """Return a product of powers of unknowns."""
    indices = tuple(index for index, _ in powers)
    return Ratio(indices, _ring(indices).term(1, tuple(power for _, power in powers))) if powers else ONE


def pivot_columns(rows: Sequence[Sequence[Number]]) -> list[int]:
    """Return the first columns of an exact matrix that span the others."""
    if not rows or not rows[0]:
        return []
    reduced, rank = fmpq_mat(list(map(list, rows))).rref()
    return [next(j for j, entry in enumerate(row) if entry) for row in reduced.tolist()[:rank]]


def jacobian_at(functions: Iterable[Ratio], unknowns: Sequence[int], point: Point) -> list[list[Number]]:
    """Return the exact Jacobian at a point."""
    rows = []
    for function in functions:
        top, bottom = function.numerator, function.denominator
        value, divisor = function(point), bottom(point)
        rows.append([(top.derivative(i)(point) - value * bottom.derivative(i)(point)) / divisor for i in unknowns])
    return rows


def coefficient_matrix(functions: Sequence[Ratio]) -> list[list[Number]]:
    """Return a matrix whose columns have the same linear dependencies as the functions."""
    common = reduce(
        lambda product, f: product if f.bottom.is_one() else product * (f * product).denominator, functions, ONE
    )
    terms = [dict((function * common if common.unknowns else function).terms()) for function in functions]
    monomials = dict.fromkeys(powers for column in terms for powers in column)
    return [[column.get(powers, fmpq(0)) for column in terms] for powers in monomials]


def determinant(rows: Sequence[Sequence[Ratio]]) -> Ratio:
    """Return the determinant of a small matrix, up to its sign."""
    if not rows:
        return ONE
    if not (usable := [row for row in rows if row[0]]):
        return ZERO
    pivot = min(usable, key=lambda row: row[0].size)
    others = [row for row in rows if row is not pivot]
    return pivot[0] * determinant(
        [[a - row[0] / pivot[0] * b for a, b in zip(row[1:], pivot[1:], strict=True)] for row in others]
    )
