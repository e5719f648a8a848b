"""The identification algebra of DiTraglia and García-Jimeno (September 2017), typed as printed."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from sympy import Abs, Max, Min, sign, sqrt

from identkit.models.ditraglia import declaration as d
from identkit.models.ditraglia.claims_january import change, mean_change, p, p_star, s
from identkit.models.ditraglia.declaration import beta, c, eps, eta, rho, theta1, theta2, theta3, y, z
from identkit.models.misreporting import T, Ts, alpha0, alpha1, restrictions
from identkit.models.ura import declaration as late
from identkit.symbolic import Cov, E, Eq, Model, P, assume, at, claim, define, identifies
from identkit.symbolic.checking.claims import Claim

printed = partial(claim, paper="DiTraglia September")

pi = define("pi", Cov(T, z))
eta1, eta2, eta3 = (define(f"eta{j}", Cov(y**j, z)) for j in (1, 2, 3))
tau1, tau2 = (define(f"tau{j}", Cov(T * y**j, z)) for j in (1, 2))
dy, dT = define("Dy", mean_change(y)), define("DT", change(p))


def claims() -> Iterator[Claim]:
    yield from _partial_identification()
    yield from _point_identification()
    yield from _exogenous()
    yield from _appendix_c()


def _between(value: Any, first: Any, second: Any) -> Any:
    return (value - first) * (value - second) <= 0


def _partial_identification() -> Iterator[Claim]:
    weak, model = d.declare_weak(), d.declare(1)
    yield printed("Lemma 2.1", weak, Eq(s * p_star, p - alpha0), Eq(s * (1 - p_star), 1 - p - alpha1))
    yield printed("Lemma 2.2", weak, Eq(beta * Cov(z, T), s * Cov(y, z)))
    yield printed("proof of Lemma 2.2", weak, Eq(Cov(T, y), s * Cov(Ts, z)), correction=Eq(Cov(T, z), s * Cov(Ts, z)))
    ten = Eq(E(y, given=z), c + beta * (p - alpha0) / s)
    yield printed("Theorem 2.1: eq. 10", weak, ten, alpha0 <= p, p <= 1 - alpha1, scope="validity")
    yield printed("Corollary 2.1: beta is in the interval", weak, _between(beta, dy * sign(dT), dy / dT))
    least = theta1 * Abs(dT)  # β at the largest rates that Theorem 2.1 allows.
    yield printed("Corollary 2.1: the sharp end", weak, Eq(least, dy), correction=Eq(least, dy * sign(dT)))
    shares = [at(p, z == k) for k in (0, 1)]
    for part, known, factor in [
        ("i", (0, None, False), Max(*shares)),
        ("ii", (None, 0, False), 1 - Min(*shares)),
        ("iii", (None, None, True), 1 - 2 * Min(Min(*shares), 1 - Max(*shares))),
    ]:
        bound = _between(beta, factor * dy / dT, dy / dT)
        yield printed(f"Corollary 2.2 ({part})", weak.assuming(*restrictions(*known)), bound, scope="validity")

    r0, r1 = (P(Ts == 1, given=[t == T, z]) for t in (0, 1))
    mean0, mean1 = (E(y, given=[Ts == t, z]) for t in (0, 1))
    yield printed(
        "Theorem 2.2: r and mu; eq. 38",
        model,
        Eq(r0, alpha1 / (1 - p) * (p - alpha0) / s),
        Eq(r1, (1 - alpha1) / p * (p - alpha0) / s),
        Eq(mean1, (p * E(y, given=[T == 1, z]) - alpha0 * E(y, given=z)) / (p - alpha0)),
        Eq(mean0, ((1 - p) * E(y, given=[T == 0, z]) - alpha1 * E(y, given=z)) / (1 - p - alpha1)),
        Eq(r1 - r0, (p - alpha0) / s * (1 - p - alpha1) / (p * (1 - p))),
    )
    # The outcome is unrestricted here, so it stands for any function of it, such as 1(y ≤ τ).
    mixtures = (
        Eq(E(y, [t == T, z]), r * E(y, [Ts == 1, t == T, z]) + (1 - r) * E(y, [Ts == 0, t == T, z]))
        for t, r in enumerate((r0, r1))
    )
    free = weak.without("error's mean")
    yield printed("eq. 37", free, *mixtures)
    shifts = (Eq(E(eps, [Ts == t, T, z]), E(y, [Ts == t, T, z]) - c - beta * t) for t in (0, 1))
    cells = [(r1 * p, 1, 1), (r0 * (1 - p), 1, 0), ((1 - r1) * p, 0, 1), ((1 - r0) * (1 - p), 0, 0)]
    whole = sum(mass * (E(y, [Ts == ts, t == T, z]) - c - beta * ts) for mass, ts, t in cells)
    yield printed("eqs. 35 and 36", free, *shifts, Eq(E(eps, given=z), whole), scope="means")
    yield printed("Theorem 2.2: beta is not identified", model, identifies("none"))


def _point_identification() -> Iterator[Claim]:
    second, third = d.declare(2), d.declare(3)
    yield printed("Lemma 2.3", second, Eq(eta2, 2 * tau1 * theta1 - pi * theta2))
    yield printed("Corollary 2.4", second.targeting(d.rate_gap), identifies("point"))
    yield printed("Corollary 2.4: beta, if alpha0 = 0", d.declare(2, alpha0=0), identifies("point"))
    yield printed("Corollary 2.4: beta, if alpha1 = 0", d.declare(2, alpha1=0), identifies("point"))
    yield printed("Corollary 2.4: not beta otherwise", second, identifies("none"))
    yield printed("Lemma 2.4", third, Eq(eta3, 3 * tau2 * theta1 - 3 * tau1 * theta2 + pi * theta3))
    yield printed("eq. 40", third, Eq(Cov(T * eps**2, z), s * Cov(Ts * eps**2, z)))
    yield printed("eq. 41", third, Eq(Cov(T * Ts * eps, z), (1 - alpha1) * Cov(Ts * eps, z)))
    for target in (beta, alpha0, alpha1):
        yield printed(f"Theorem 2.3: {target} is identified", third.targeting(target), identifies("point"))

    kappa = [
        c - alpha0 * theta1,
        c**2 + d.sigma2 + alpha0 * (theta2 - 2 * c * theta1),
        c**3
        + 3 * (c - theta1 * alpha0) * d.sigma2
        + d.mu3
        - alpha0 * theta3
        - 3 * c * alpha0 * (theta1 * (c + beta) - 2 * theta1**2 * (1 - alpha1)),
    ]
    for j, (residual, intercept) in enumerate(zip(psi(theta1, theta2, theta3), kappa, strict=True), start=1):
        yield printed(f"eqs. 15 and 16, with kappa{j}", third, Eq(E(residual, given=z), intercept))

    a, b = define("A", theta2 / theta1**2), define("B", theta3 / theta1**3)
    yield printed("eqs. 42 and 43", third, Eq(a, 1 + alpha0 - alpha1), Eq(b, s**2 + 6 * alpha0 * (1 - alpha1)))
    yield printed("the quadratic", third, *(Eq(a**2 - b + 2 * a * r - 2 * r**2, 0) for r in (alpha0, 1 - alpha1)))
    root = sqrt(3 * a**2 - 2 * b)
    yield printed(
        "eq. 44",
        third,
        Eq(alpha0, a / 2 - root),
        correction=[Eq(alpha0, (a - root) / 2), Eq(1 - alpha1, (a + root) / 2)],
    )
    rest, square = 1 - 2 * alpha0 - 2 * alpha1 + alpha0**2 + 2 * alpha0 * alpha1, 3 * theta2**2 - 2 * theta1 * theta3
    yield printed(
        "expansion after eq. 44",
        third,
        Eq(square, theta1**4 * (rest - alpha1**2)),
        correction=Eq(square, theta1**4 * (rest + alpha1**2)),
    )
    estimator = sign(theta1) * sqrt(3 * (theta2 / theta1) ** 2 - 2 * theta3 / theta1)
    yield printed("Section 3.1: the estimator of beta", third, Eq(beta, estimator))


def psi(t1: Any, t2: Any, t3: Any) -> list[Any]:
    """Equation 15, as the three products ψ′w."""
    return [y - t1 * T, t2 * T - 2 * t1 * y * T + y**2, -t3 * T + 3 * t2 * y * T - 3 * t1 * y**2 * T + y**3]


def _exogenous() -> Iterator[Claim]:
    model, kappa1 = d.declare_exogenous(), c - alpha0 * theta1
    scope = "Appendix D is empty; these are our formulas"
    yield printed("exogenous case: beta is identified", model, identifies("point"))
    moments = (Eq(E(u, given=z), 0) for u in (y - kappa1 - theta1 * T, (y - kappa1) * T - rho - eta * T))
    yield printed("exogenous case: the moments", model, *moments, scope=scope)
    roots = (Eq(x**2 - eta / theta1 * x - rho / theta1, 0) for x in (alpha0, 1 - alpha1))
    effect = Eq(beta, sign(theta1) * sqrt(eta**2 + 4 * theta1 * rho))
    yield printed("exogenous case: the solution", model, *roots, effect, scope=scope)


def _appendix_c() -> Iterator[Claim]:
    model = late.declare_nondifferential()
    second = define("second moment", E(late.y**2))
    model = Model(*model.assumptions, target=model.target, report=[second], observed=[late.y])

    def delta(value: Any) -> Any:
        return E(value, given=late.z == 1) - E(value, given=late.z == 0)

    def complier(value: Any) -> Any:
        return E(value, given=late.Ts1 > late.Ts0)

    y0, y1, share, dp = late.y0, late.y1, delta(late.Ts), delta(T)
    yield printed(
        "Appendix C: the change in E[yT]",
        model,
        Eq(delta(late.y * T), share * ((1 - alpha1) * complier(y1) - alpha0 * complier(y0))),
        Eq(delta(late.y * T), (1 - alpha1) * complier(y1 - y0) / s * dp + dp * complier(y0)),
    )
    squares = complier(y1**2 - y0**2)
    yield printed(
        "Appendix C: the change in E[y^2]",
        model,
        Eq(delta(late.y**2), squares / share),
        correction=[Eq(delta(late.y**2), squares * share), Eq(delta(late.y**2), dp / s * squares)],
    )
    variances = [complier(item**2) - complier(item) ** 2 for item in (y0, y1)]
    needed = dp / s * complier(y1 - y0) * complier(y1 + y0)
    yield printed(
        "Appendix C: the equal-variance condition",
        model,
        Eq(delta(late.y**2) - needed, share * (variances[1] - variances[0])),
    )
    equal = model.assuming(assume("compliers' potential outcomes have one variance", Eq(*variances)))
    wald = delta(late.y) / dp
    lemma = 2 * wald * delta(late.y * T) - dp * wald**2 * (1 + alpha0 - alpha1)
    yield printed("Appendix C: with it, Lemma 2.3 holds", equal, Eq(delta(late.y**2), lemma))
