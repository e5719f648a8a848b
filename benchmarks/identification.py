"""Identification and the ledger, against one plain Gröbner basis. Each is timed in a fresh process."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

import sympy as sp

import identkit as ik
from benchmarks.timing import Comparison, python

_PATIENCE = 90
_BASIS = """
import sympy
from benchmarks.identification import raw_system
equations, unknowns = raw_system()
sympy.groebner(equations, *unknowns, order="lex")
"""
_TIMED = """
import time
import identkit as ik, identkit.api
start = time.perf_counter()
ik.{}
print(time.perf_counter() - start)
"""


def raw_system() -> tuple[list[sp.Expr], list[sp.Symbol]]:
    """DiTraglia's 12 equations in 12 unknowns, with the observables of one numeric point."""
    unknowns = p0, p1, m0, m1, v0, v1, skew, var, c, beta, a0, a1 = sp.symbols("p0 p1 m0 m1 v0 v1 skew var c b a0 a1")
    means = []
    for p, m, v in [(p0, m0, v0), (p1, m1, v1)]:  # m and v are the error's mean and second moment if treated.
        treated, other = [p, p * m, p * v], [1 - p, -p * m, var - p * v]

        def partial(k: int, level: sp.Expr, moments: list[sp.Expr]) -> sp.Expr:
            return sum(sp.binomial(k, j) * level ** (k - j) * moments[j] for j in range(min(k, 2) + 1))

        means += [(1 - a1) * partial(k, c + beta, treated) + a0 * partial(k, c, other) for k in range(3)]
        means += [partial(k, c + beta, treated) + partial(k, c, other) + skew * int(k == 3) for k in (1, 2, 3)]
    truth = {
        x: sp.Rational(k, 100)
        for x, k in zip(unknowns, [15, 85, 70, 13, 130, 95, 21, 110, 30, 120, 10, 20], strict=True)
    }
    return [sp.expand(mean - mean.subs(truth)) for mean in means], list(unknowns)


def basis_seconds() -> float:
    """Time a lexicographic basis, the kind that solves the system. If it is stopped, this understates its time."""
    start = time.perf_counter()
    with suppress(subprocess.TimeoutExpired):
        subprocess.run([sys.executable, "-c", _BASIS], check=True, timeout=_PATIENCE)
    return time.perf_counter() - start


def run() -> Iterator[Comparison]:
    basis = basis_seconds()
    if basis >= _PATIENCE:
        print(f"The basis was stopped unfinished after {_PATIENCE} s, so the true ratios are better than these.")
    for name in ik.models.names():
        ours = float(python("-c", _TIMED.format(f"identify({name!r})")))
        yield Comparison(
            f"identify({name!r}), each assumption dropped too, against the basis", ours, basis, faster_by=30
        )
    yield Comparison(
        "the whole ledger, against the basis", float(python("-c", _TIMED.format("verify()"))), basis, at_most=1
    )
