"""Reduce polynomial equations to a chain that can be solved one unknown at a time.

A parametrized model is an irreducible variety, so of the factors of any equation that it
implies, one vanishes on all of it. A random point of the model shows which. The other factors
are the conditions under which the solution fails.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from identkit.core.errors import UndecidedError
from identkit.symbolic.algebra.ratio import Monomial, Point, Ratio


@dataclass(frozen=True)
class Link:
    """A polynomial whose roots give one unknown, once the earlier links are solved."""

    unknown: int
    polynomial: Ratio

    @property
    def coefficients(self) -> list[Ratio]:
        """The coefficients, lowest power first."""
        return self.polynomial.coefficients(self.unknown)

    @property
    def degree(self) -> int:
        return self.polynomial.degrees[self.unknown]


def vanishing_factor(equation: Ratio, point: Point, dropped: list[Ratio]) -> Ratio:
    """Return the factor of an equation that is zero on the model, and add the others to `dropped`."""
    factors = equation.numerator.factors()
    vanishing = [factor for factor in factors if factor(point) == 0]
    dropped += [factor for factor in factors if factor not in vanishing]
    return min(vanishing, key=lambda factor: factor.size)


def triangularize(equations: Iterable[Ratio], unknowns: Sequence[int], point: Point) -> tuple[list[Link], list[Ratio]]:
    """Return a chain in the order to solve it, and the polynomials that were assumed not to vanish.

    Of unknowns that are as easy to eliminate, the earlier in `unknowns` goes first. Those that
    get no link are free.
    """
    dropped: list[Ratio] = []
    pending = [vanishing_factor(equation, point, dropped) for equation in equations if equation]
    pending = [vanishing_factor(equation, point, dropped) for equation in _cancel_top_terms(pending, unknowns)]
    chain: list[Link] = []
    remaining = list(unknowns)
    while pending := [equation for equation in pending if equation.unknowns.intersection(remaining)]:
        link = _easiest(pending, remaining, point)
        while True:
            others = [equation for equation in pending if equation is not link.polynomial]
            reduced = [_reduce(equation, link, point, dropped) for equation in others]
            pending = [equation for equation in reduced if equation]
            if not any(link.unknown in equation.unknowns for equation in pending):
                break
            pending.append(link.polynomial)
            link = _easiest(pending, [link.unknown], point)
        dropped += link.coefficients[-1].factors()
        chain.append(link)
        remaining.remove(link.unknown)
    return chain[::-1], list(dict.fromkeys(dropped))


def _cancel_top_terms(equations: list[Ratio], unknowns: Sequence[int]) -> list[Ratio]:
    """Subtract equations that share their highest term, so that fewer pivots contain an unknown.

    From B0 = α0(1 − α1) and B1 = α1(1 − α0) this gives B0 − B1 = α0 − α1, and spares a
    division by α1, which may be zero.
    """
    leaders: dict[Monomial, Ratio] = {}
    for equation in equations:
        while equation:
            powers, coefficient = max(
                equation.terms(), key=lambda term: (sum(n for i, n in term[0] if i in unknowns), term[0])
            )
            if powers not in leaders:
                leaders[powers] = equation / coefficient
                break
            equation -= leaders[powers] * coefficient
    return list(leaders.values())


def _easiest(equations: list[Ratio], unknowns: list[int], point: Point) -> Link:
    def cost(link: Link) -> tuple[int, ...]:
        lead = link.coefficients[-1]
        entangled = len(lead.unknowns.intersection(unknowns))
        return link.degree, entangled, lead.size, link.polynomial.size, unknowns.index(link.unknown)

    links = [Link(index, f) for f in equations for index in unknowns if index in f.degrees]
    for link in sorted(links, key=cost):
        if link.coefficients[-1](point) != 0:
            return link
    raise UndecidedError("The moment equations could not be put in triangular form.")


def _reduce(equation: Ratio, link: Link, point: Point, dropped: list[Ratio]) -> Ratio:
    """Return the pseudo-remainder of an equation by a link, less its spurious factors."""
    if link.unknown not in equation.unknowns:
        return equation
    lead, unknown = link.coefficients[-1], Ratio.unknown(link.unknown)
    while (excess := equation.degrees.get(link.unknown, 0) - link.degree) >= 0:
        top = equation.coefficients(link.unknown)[-1]
        equation = equation * lead - top * unknown**excess * link.polynomial
    return vanishing_factor(equation, point, dropped) if equation else equation
