"""The algebra of Lewbel (2007), typed as printed. Its b0, b1, r and τ* are alpha0, alpha1, p_observed and tau."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from sympy import Abs, sqrt

from identkit.models.lewbel.declaration import B0, B1, declare, p_observed, p_star, tau, tau_observed, v, y
from identkit.models.misreporting import T, Ts, alpha0, alpha1
from identkit.symbolic import E, Eq, P, at, claim, define, identifies
from identkit.symbolic.checking.claims import Claim

printed = partial(claim, paper="Lewbel")


def attenuation(b0: Any, b1: Any, r: Any) -> Any:
    """Equation 5, which is also Yanagi's M."""
    return (1 - (1 - b1) * b0 / r - (1 - b0) * b1 / (1 - r)) / (1 - b1 - b0)


def b_row(first: tuple[Any, Any], second: tuple[Any, Any]) -> tuple[Any, Any, Any]:
    """The w's of equation 20, which are also Yanagi's, from (τ, r) at two values."""
    (t0, r0), (t1, r1) = first, second
    return t0 / r1 - t1 / r0, t0 / (1 - r1) - t1 / (1 - r0), t1 - t0


def claims() -> Iterator[Claim]:
    model = declare()
    b0, b1, r, rs = alpha0, alpha1, p_observed, p_star
    s = 1 - b0 - b1
    p0, p1 = (P(Ts == 1, given=[t == T, v]) for t in (0, 1))
    m = define("m", p1 - p0)
    h0 = E(y, given=[Ts == 0, v])

    yield printed("eqs. 2 and 3", model, Eq(E(y, given=[Ts, v]), h0 + tau * Ts))
    yield printed("Theorem 1: tau = m tau*, with m = p1 - p0", model, Eq(tau_observed, m * tau))
    yield printed("Theorem 1: |m| <= 1 under A1", model.without("coin flip"), m <= 1, m >= -1)
    yield printed("Theorem 1: m > 0 under A2", model, m > 0)
    yield printed("eq. 5", model, Eq(m, attenuation(b0, b1, r)))
    yield printed("eq. 14", model, Eq(p0, b1 * rs / (1 - r)), Eq(p1, (1 - b1) * rs / r))
    yield printed("eq. 15", model, Eq(r, (1 - b1) * rs + b0 * (1 - rs)))
    yield printed("eq. 16", model, Eq(rs, (r - b0) / s), Eq(1 - rs, (1 - b1 - r) / s))
    yield printed("eq. 17", model, Eq(m, rs / ((1 - r) * r) * (1 - b1 - r)))
    yield printed("eq. 18", model, Eq((1 - r) * r * m, (1 - rs) * rs * s))

    (t0, r0), *others = cells = [(at(tau_observed, v == k), at(r, v == k)) for k in range(3)]
    rows = [b_row(cells[0], cell) for cell in others]
    crossed = (Eq(t * attenuation(b0, b1, r0), t0 * attenuation(b0, b1, rk)) for t, rk in others)
    yield printed("eqs. 6 and 19", model, *crossed)
    yield printed("eq. 20", model, *(Eq(B0 * w0 + B1 * w1 + w2, 0) for w0, w1, w2 in rows))

    def determinant(values: list[tuple[Any, Any]]) -> Any:
        first, second = (b_row(values[0], value) for value in values[1:])
        return first[0] * second[1] - second[0] * first[1]

    in_r = determinant([(at((1 - rs) * rs / ((1 - r) * r), v == k), at(r, v == k)) for k in range(3)])
    whole, rewritten = define("det(eq. 21)", determinant(cells)), define("det(eq. 21 in R)", in_r)
    yield printed(
        "determinant after eq. 21",
        model,
        Eq(whole, rewritten * s * tau),
        correction=Eq(whole, rewritten * (s * tau) ** 2),
    )
    yield printed("proof of Theorem 2: s", model, Eq(s, sqrt((B0 - B1 + 1) ** 2 - 4 * B0)))
    yield printed("proof of Theorem 2: M", model, Eq(m, (1 - B0 / r - B1 / (1 - r)) / s))
    yield printed("proof of Theorem 2: b0", model, Eq((s + b0) * b0, B0), Eq(b0, (B0 - B1 + 1 - s) / 2))
    yield printed(
        "proof of Theorem 2: b1",
        model,
        Eq(b1, -(B0 - B1 + 1 + s) / 2),
        correction=Eq(b1, 1 - (B0 - B1 + 1 + s) / 2),
    )
    for target in (tau, b0, b1, rs):
        yield printed(f"Theorem 2: {target} is identified", model.targeting(target), identifies("point"))
    unsigned = model.without("coin flip")
    yield printed("Theorem 2: without A2, tau is not unique", unsigned, identifies("finite"))
    yield printed("Theorem 2: without A2, only its sign is lost", unsigned.targeting(tau**2), identifies("point"))
    yield printed("Theorem 1: |tau| bounds |tau*|", model, Abs(tau_observed) <= Abs(tau))
    yield printed("two values of V are too few", model.with_levels(v=2), identifies("none"))

    # The moment functions, averaged. `share` is the mean of the indicator of V = v_k.
    share, fitted = P(v == 1), at(b0 + s * rs, v == 1)
    star = at(rs, v == 1)

    def equation_9(with_t: Any, without_t: Any) -> Any:
        treated = (with_t - (1 - b1) * star * tau * share) / fitted
        return tau * share + treated - (without_t + (1 - b0) * (1 - star) * tau * share) / (1 - fitted)

    yield printed("Corollary 1: eq. 8", model, Eq(E(b0 - T, given=v) + s * rs, 0))
    yield printed(
        "Corollary 1: eq. 9",
        model,
        Eq(equation_9(E(y * T), E(y * (1 - T))), 0),
        correction=Eq(equation_9(share * E(y * T, v == 1), share * E(y * (1 - T), v == 1)), 0),
    )
    by_report = E(y * T, given=v) / r - E(y * (1 - T), given=v) / (1 - r)
    yield printed("Corollary 2: eqs. 12 and 13", model, Eq(r, E(T, given=v)), Eq(by_report, tau_observed))
