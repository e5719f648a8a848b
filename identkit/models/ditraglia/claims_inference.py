"""The algebra of Section 3 of DiTraglia and García-Jimeno (September 2017), typed as printed."""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from identkit.models.ditraglia import declaration as d
from identkit.models.ditraglia.claims_january import p, s
from identkit.models.ditraglia.claims_september import printed, psi
from identkit.models.ditraglia.declaration import theta1, z
from identkit.models.misreporting import T, Ts, alpha0, alpha1, better_than_chance, rates_given
from identkit.symbolic import Cov, E, Eq, Model, P, assume, define, discrete, indicator, parameter, probability
from identkit.symbolic.checking.claims import Claim


def claims() -> Iterator[Claim]:
    weak = d.declare_weak()
    first_stage = (E(cell * part) >= 0 for cell in (1 - z, z) for part in (T - alpha0, 1 - T - alpha1))
    yield printed("eq. 17", weak, *first_stage)
    r0, r1 = (P(Ts == 1, given=[t == T, z]) for t in (0, 1))
    yield printed(
        "eq. 27 restates eqs. 24 and 25",
        weak,
        Eq(r0 * (1 - p), alpha1 / s * E(T - alpha0, given=z)),
        Eq((1 - r0) * (1 - p), (1 - alpha0) / s * E(1 - T - alpha1, given=z)),
        Eq(r1 * p, (1 - alpha1) / s * E(T - alpha0, given=z)),
        Eq((1 - r1) * p, alpha0 / s * E(1 - T - alpha1, given=z)),
    )
    yield from _equalities()
    yield from _quantiles()
    yield from _algorithms()


def _equalities() -> Iterator[Claim]:
    """Differentiate equations 22 and 23, and compare with Lemma 3.1's matrices."""
    model = d.declare(3)
    *kappa, t = gamma = sp.symbols("k1 k2 k3 t")
    products = psi(t, t**2 * (1 + alpha0 - alpha1), t**3 * (s**2 + 6 * alpha0 * (1 - alpha1)))
    u = [product - k for product, k in zip(products, kappa, strict=True)]
    truth = dict(zip(gamma, (0, 0, 0, theta1), strict=True))

    def mean(value: Any) -> Any:
        return E(sp.sympify(value, strict=True).subs(truth))

    yield printed(
        "eqs. 22 and 23",
        model,
        *(Eq(mean(product * z), mean(product) * E(z)) for product in products),
    )
    slopes = [product.diff(t) for product in products]
    m = [[0, -E(z), 0, mean(slopes[1] * z)], [0, 0, -E(z), mean(slopes[2] * z)]]
    h = [[*(-int(i == j) for j in range(3)), mean(slopes[i])] for i in range(3)] + [[-E(z), 0, 0, mean(slopes[0] * z)]]
    derived = sp.Matrix([u[1] * z, u[2] * z, *u, u[0] * z]).jacobian(gamma).applyfunc(mean)
    gaps = derived - sp.Matrix([*m, *h])
    yield printed("Lemma 3.1: M and H", model, Eq(define("sum of squared gaps", sum(gap**2 for gap in gaps)), 0))
    yield printed("Lemma 3.1: det H = Cov(z, T)", model, Eq(sp.Matrix(h).det(method="laplace"), Cov(z, T)))


def _quantiles() -> Iterator[Claim]:
    """Lemma 3.1's B must make the corrected moments flat in q. Here q steps over one value of the outcome."""
    y = discrete("y", 3)
    model = Model(assume("constant error rates", *rates_given([])), better_than_chance(), target=alpha0, observed=[y])
    scope = "finite support"
    cells: list[tuple[Any, Any]] = [(1 - T, alpha1), (T, 1 - alpha1)]

    def step(value: Any) -> Any:
        return E(value(2)) - E(value(1))

    def lower(t: int, q: int) -> Any:
        return y * (T - alpha0 - indicator(y <= q) * cells[t][0] * s / cells[t][1])

    def upper(t: int, q: int) -> Any:
        return -y * (T - alpha0 - indicator(y > q) * cells[t][0] * s / cells[t][1])

    def correction(t: int) -> Any:
        return 2 * s / cells[t][1] * step(lambda q: indicator(y <= q) * cells[t][0])

    # As a vector, B adds the corrections for all quantiles to each moment, though each moment has just one.
    yield printed(
        "Lemma 3.1: B is a vector",
        model,
        Eq(step(lambda q: lower(0, q)) + correction(0) + correction(1), 0),
        correction=[Eq(step(lambda q, f=f, t=t: f(t, q)) + correction(t), 0) for f in (lower, upper) for t in (0, 1)],
        scope=scope,
    )
    binary_y = model.with_levels(y=2).assuming(
        assume("misreporting is unrelated to the outcome", *rates_given([y])),
    )
    shifted = [
        side * E((y - q) * (T - alpha0 - indicator(event) * cell * s / a)) >= 0
        for q in (0, 1)
        for side, event in [(1, y <= q), (-1, y > q)]
        for cell, a in cells
    ]
    yield printed("eqs. 19 and 20, with y - q for y", binary_y, *shifted, scope=scope)


def _algorithms() -> Iterator[Claim]:
    x = parameter("x")
    violated = Model(assume("the inequality is violated", x < 0), target=x, observed=[T])
    yield printed(
        "eq. 34 counts a violation",
        violated,
        Eq(sp.Min(0, x**2, evaluate=False), x**2),
        correction=Eq(sp.Min(0, x) ** 2, x**2),
    )

    low, share, high = (probability(name) for name in ("s_low", "s", "s_high"))
    slope, top = parameter("theta1"), parameter("theta1_high")
    covered = Model(
        assume("both intervals cover", low <= share, share <= high, low <= high, slope <= top),
        target=slope,
        observed=[T],
    )
    yield printed(
        "Algorithm 3.2, step 4 (iii)",
        covered,
        share * slope <= sp.Min(low * top, high * top),
        correction=share * slope <= sp.Max(low * top, high * top),
    )
