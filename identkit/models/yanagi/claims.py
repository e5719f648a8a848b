"""The algebra of Yanagi (2018), typed as printed. Its m0 and m1 are alpha0 and alpha1."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from sympy import sqrt

from identkit.models.lewbel.claims import attenuation, b_row
from identkit.models.misreporting import T, Ts, b_system
from identkit.models.yanagi.declaration import declare, first_stage, late, p_star, r, tau, v, y, z
from identkit.symbolic import Cov, E, Eq, Model, P, assume, at, claim, define, identifies, restrictions
from identkit.symbolic.checking.claims import Claim

printed = partial(claim, paper="Yanagi")

p = define("p", P(T == 1, given=[z, v]))
gap = define("tau_observed", E(y, given=[T == 1, z, v]) - E(y, given=[T == 0, z, v]))
p_z, star_z = define("p_z", P(T == 1, given=z)), define("p_star_z", P(Ts == 1, given=z))


def _change(value: Any) -> Any:
    return at(value, z == 1) - at(value, z == 0)


def _row(k: int) -> tuple[Any, Any, Any]:
    return b_row(*((at(gap, v == j), at(p, v == j)) for j in (0, k)))


def claims() -> Iterator[Claim]:
    common, by_z = declare(), declare(common_rates=False)
    itt = _change(E(y, given=z))
    yield from _section_3(common, by_z.with_levels(v=2), itt)

    m0, m1 = by_z["alpha0"], by_z["alpha1"]
    s, (b0, b1, _) = 1 - m0 - m1, b_system((m0, m1))
    posterior = [P(Ts == 1, given=[t == T, z, v]) for t in (0, 1)]
    yield printed("eqs. 8 and 17", by_z, *(Eq(b0 * w0 + b1 * w1 + w2, 0) for w0, w1, w2 in map(_row, (1, 2))))
    (c0, c1, _), (w0, w1, w2) = b_system(), _row(1)
    yield printed("eq. 9", common, Eq(c0 * w0 + c1 * w1 + w2, 0))
    root = sqrt((b0 - b1 + 1) ** 2 - 4 * b0)
    yield printed("the rates from the B's", by_z, Eq(s, root), Eq(m0, (b0 - b1 + 1 - root) / 2), Eq(m1, 1 - m0 - root))
    yield printed("eq. 12", by_z, Eq(gap, (posterior[1] - posterior[0]) * tau))
    yield printed("eq. 13", by_z, Eq(posterior[0], m1 * p_star / (1 - p)), Eq(posterior[1], (1 - m1) * p_star / p))
    yield printed("eq. 14", by_z, Eq(p, m0 * (1 - p_star) + (1 - m1) * p_star), Eq(p, m0 + s * p_star))
    yield printed("eq. 15", by_z, Eq(p_star, (p - m0) / s))
    yield printed("eq. 16", by_z, Eq(gap, attenuation(m0, m1, p) * tau))
    yield printed("eq. 18", by_z, Eq(star_z, (p_z - m0) / s), Eq(first_stage, _change((p_z - m0) / s)))
    yield printed("eq. 19", by_z, Eq(late, itt / _change((p_z - m0) / s)))

    fitted, cell = m0 + s * p_star, [z, v]
    treated = (E(y * T, cell) - (1 - m1) * p_star * tau) / fitted
    untreated = (E(y * (1 - T), cell) + (1 - m0) * (1 - p_star) * tau) / (1 - fitted)
    weighted = [(E(T * (1 - z)) / (1 - r) - m0) / s, (E(T * z) / r - m0) / s]
    yield printed(
        "eq. 11",
        by_z,
        Eq(r, E(z)),
        Eq(fitted, E(T, cell)),
        Eq(tau + treated - untreated, 0),
        Eq(first_stage, at(weighted[1], z == 1) - at(weighted[0], z == 0)),
        Eq(late, (E(y * z) / r - E(y * (1 - z)) / (1 - r)) / first_stage),
    )
    yield printed("Theorem 1 under Assumption 4.4 (i)", by_z, identifies("point"))
    yield printed("Theorem 1 under Assumption 4.4 (ii)", common, identifies("point"))
    for k in (3, 4, 5):
        yield printed(f"2K - 6 restrictions under (i), K = {k}", by_z.with_levels(v=k), restrictions(2 * k - 6))
    for k in (2, 3, 4):
        yield printed(f"2K - 4 restrictions under (ii), K = {k}", common.with_levels(v=k), restrictions(2 * k - 4))

    # The text says that the inequality of Assumption 4.4 holds whenever the gaps and 1 − m0 − m1 are not zero.
    mirrored = [Eq(at(p_star, z == 0, v == k), at(p_star, z == 1, v == 1 - k)) for k in (0, 1)]
    singular = common.assuming(assume("the same two shares are treated at both values of z", *mirrored))
    determinant = define("det(eq. 9)", at(w0, z == 0) * at(w1, z == 1) - at(w1, z == 0) * at(w0, z == 1))
    yield printed(
        "after Assumption 4.4: nonzero gaps suffice",
        singular.assuming(assume("the gaps are positive", tau > 0)),
        determinant**2 > 0,
        correction=Eq(determinant, 0),
    )


def _section_3(common: Model, by_z: Model, itt: Any) -> Iterator[Claim]:
    rates = common["alpha0"] + common["alpha1"]
    spread = P(Ts == 0) * P(Ts == 1)
    yield printed("the error's covariance with T*", common, Eq(Cov(T - Ts, Ts), -rates * spread))
    yield printed("eq. 3", common, Eq(Cov(Ts, T), (1 - rates) * spread))
    m0, m1 = by_z["alpha0"], by_z["alpha1"]
    s = 1 - m0 - m1
    yield printed("eq. 4", by_z, Eq(p_z, m0 * (1 - star_z) + (1 - m1) * star_z), Eq(p_z, m0 + s * star_z))
    yield printed("eq. 5", by_z, Eq(star_z, (p_z - m0) / s))
    yield printed("eq. 6", by_z, Eq(Cov(y, z) / Cov(T, z), itt / _change(p_z)))
    yield printed(
        "after eq. 6",
        by_z,
        Eq(_change(p_z) - first_stage, -_change(m0) + _change((1 + s) * star_z)),
        correction=Eq(_change(p_z) - first_stage, _change(m0) + _change((s - 1) * star_z)),
    )
    yield printed("eq. 7, first equality", by_z, Eq(_change(p_z), _change(m0) + _change(s * star_z)))
    yield printed("eq. 7", common, Eq(itt / _change(p_z), late / (1 - rates)))
