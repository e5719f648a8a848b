"""The algebra of DiTraglia and García-Jimeno's January 2017 draft, typed as printed. There u = c + ε."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from sympy import Abs, sqrt

from identkit.models.ditraglia.declaration import beta, c, declare, eps, rate_gap, theta1, theta2, theta3, y, z
from identkit.models.misreporting import T, Ts, alpha0, alpha1
from identkit.symbolic import Cov, E, Eq, Ne, P, assume, at, claim, define, identifies, mean_independent
from identkit.symbolic.checking.claims import Claim

printed = partial(claim, paper="DiTraglia January")

s = 1 - alpha0 - alpha1
p, p_star = define("p", P(T == 1, given=z)), define("p_star", P(Ts == 1, given=z))
m0, m1 = (define(f"m{t}", E(c + eps, given=[Ts == t, z])) for t in (0, 1))
y0, y1 = define("yhat0", E(y * (1 - T), given=z)), define("yhat1", E(y * T, given=z))


def change(value: Any) -> Any:
    """The difference between the instrument's first two values."""
    return at(value, z == 1) - at(value, z == 0)


def mean_change(value: Any) -> Any:
    """The difference in a mean between the instrument's first two values."""
    return change(E(value, given=z))


W = define("W", mean_change(y) / mean_change(T))
R = define("R", (mean_change(y**2) - 2 * W * mean_change(y * T)) / (W * change(p)))
S = define("S", (mean_change(y**3) - 3 * W * (mean_change(y**2 * T) + R * mean_change(y * T))) / (W * change(p)))


def claims() -> Iterator[Claim]:
    yield from _means()
    yield from _higher_moments()


def _means() -> Iterator[Claim]:
    model = declare(1)
    yield printed("eq. 8", model, Eq(p_star, (p - alpha0) / s), Eq(1 - p_star, (1 - p - alpha1) / s))
    yield printed("eq. 9", model, Eq((1 - p_star) * m0 + p_star * m1, c))
    yield printed(
        "Lemma 3.4: eqs. 10 and 11",
        model.without("error's mean"),
        Eq(y0, (alpha1 * (p - alpha0) * (beta + m1) + (1 - alpha0) * (1 - p - alpha1) * m0) / s),
        Eq(y1, ((1 - alpha1) * (p - alpha0) * (beta + m1) + alpha0 * (1 - p - alpha1) * m0) / s),
    )
    yield printed(
        "Corollary 3.1: eqs. 12 and 13",
        model,
        Eq(y0, alpha1 * (p - alpha0) * beta / s + (1 - alpha0) * c - (p - alpha0) * m1),
        Eq(y1, (1 - alpha1) * (p - alpha0) * beta / s + alpha0 * c + (p - alpha0) * m1),
    )
    yield printed("eq. 14", model, Eq(change(y0 + y1) / change(p), beta / s))

    eleven = assume("Mahajan's equation 11", mean_independent(eps, [T, z], given=Ts))
    mahajan = model.assuming(eleven, assume("treatment is endogenous", Ne(E(eps, given=Ts == 1), 0)))
    any_first_stage = mahajan.without("shifts true treatment")
    yield printed("eq. 15", any_first_stage, Eq(E(eps, given=[Ts, z]), E(eps, given=Ts)))
    yield printed("Proposition 3.1: no first stage", any_first_stage, Eq(at(p_star, z == 0), at(p_star, z == 1)))
    yield printed("Proposition 3.1: it contradicts relevance", mahajan, identifies("contradiction"))
    yield printed("Proposition 3.1: with relevance, T* is exogenous", model.assuming(eleven), Eq(Cov(eps, Ts), 0))
    for k in (2, 3, 4, 5):
        yield printed(f"Theorem 3.1, with {k} instrument values", model.with_levels(z=k), identifies("none"))

    q = define("Q", c + beta + W * alpha1)
    shared = alpha1 * (q - m1) + beta * (c - m1) / W + (1 - p) * (m1 - W * alpha1)
    seventeen = (1 - alpha1) * q + beta * (m1 - c) / W - (1 - p) * (m1 + W * (1 - alpha1))
    yield printed("proof of Theorem 3.1: Q", model, Eq(y0 + y1 + W * (1 - p), q))
    yield printed("eq. 16", model, Eq(y0, shared))
    yield printed("eq. 17", model, Eq(y1, seventeen), correction=Eq(y1, seventeen + alpha1 * m1))
    yield printed("eq. 18", model, Eq(q - y1 - W * (1 - p), shared))
    top = W * (y0 - alpha1 * q) - beta * (q - beta - W * alpha1) + W**2 * (1 - p) * alpha1
    yield printed("eq. 19", model, Eq(m1, top / (W * (1 - p - alpha1) - beta)))


def _higher_moments() -> Iterator[Claim]:
    second, third, dp = declare(2), declare(3), change(p)
    mu = define("mu", change((p - alpha0) * m1))
    lam = define("lambda", change((p - alpha0) * E((c + eps) ** 2, given=[Ts == 1, z])))
    yield printed("eq. 23", second, Eq(mean_change(y**2), beta * W * dp + 2 * W * mu))
    yield printed("eq. 24", second, Eq(mean_change(y * T), (1 - alpha1) * W * dp + mu))
    yield printed("eq. 25", second, Eq(beta - 2 * (1 - alpha1) * W, R))
    yield printed("eq. 26", second, Eq(alpha1 - alpha0, 1 + R / W))
    yield printed("Theorem 3.2", second.targeting(rate_gap), identifies("point"))

    yield printed("eq. 31", third, Eq(mean_change(y**3), beta**2 * W * dp + 3 * beta * W * mu + 3 * W * lam))
    yield printed(
        "eq. 32", third, Eq(mean_change(y**2 * T), beta * (1 - alpha1) * W * dp + 2 * (1 - alpha1) * W * mu + lam)
    )
    left = mean_change(y**3) - 3 * W * mean_change(y**2 * T)
    yield printed("eq. 33", third, Eq(left, beta * W * dp * (beta - 3 * W * (1 - alpha1)) + 3 * W * R * mu))
    yield printed("eq. 34", third, Eq(beta**2 - 3 * W * (1 - alpha1) * (beta + R), S))
    quadratic = (Eq(2 * W**2 * x**2 + 2 * R * W * x + S - R**2, 0) for x in (1 - alpha1, alpha0))
    yield printed("eq. 35, with both its roots", third, *quadratic)
    root = sqrt(3 * R**2 - 2 * S)
    yield printed("eq. 36", third, Eq(1 - alpha1, (-R / W + root / Abs(W)) / 2))
    yield printed("after eq. 36", third, Eq(3 * R**2 - 2 * S, (R + 2 * W * (1 - alpha1)) ** 2))
    yield printed(
        "Theorem 3.3",
        third.without("outcome's second moment"),
        identifies("point"),
        correction_model=third,
    )
    yield printed(
        "W, R and S are theta1 to theta3",
        third,
        Eq(W, theta1),
        Eq(R, -theta2 / theta1),
        Eq(S, theta3 / theta1),
    )
