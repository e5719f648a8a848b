"""Ura (2018): bounds on the LATE when the treatment is misreported in any way unrelated to the instrument.

The LATE is the ITT over the share of compliers. Only compliers respond to the instrument, so
their share is at least the total variation distance between what is observed at its two values.
"""

from identkit.models.misreporting import alpha0, alpha1, better_than_chance
from identkit.symbolic import E, Eq, Model, P, assume, binary, define, independent, outcome, real

z = binary("z")
Ts0, Ts1 = binary("T*0", latent=True), binary("T*1", latent=True)  # True treatment if z = 0, and if z = 1.
T0, T1 = binary("T0", latent=True), binary("T1", latent=True)  # The report if untreated, and if treated.
y0, y1 = real("y0"), real("y1")

Ts = binary("T*", Ts0 + z * (Ts1 - Ts0), latent=True)
T = binary("T", T0 + Ts * (T1 - T0))
y = outcome("y", y0 + Ts * (y1 - y0))

late = define(
    "late",
    E(y1 - y0, given=Ts1 > Ts0),
    "the average effect on those whom the instrument moves into treatment (LATE)",
)

MONOTONE = assume("the instrument moves nobody out of treatment", Ts1 >= Ts0)


def declare() -> Model:
    """Declare Assumption 1, with variables ``y``, ``T`` and ``z``."""
    return Model(
        assume(
            "the instrument is independent of potential outcomes, treatments and reports",
            independent(z, [Ts0, Ts1, T0, y0]),
            independent(z, [Ts0, Ts1, T1, y1]),
        ),
        MONOTONE,
        target=late,
        observed=[y, T],
        name="ura",
    )


def declare_nondifferential() -> Model:
    """Declare Assumptions 1 and 22, the first part of the latter as corrected."""
    types = [z, Ts0, Ts1]
    return Model(
        assume(
            "the instrument is independent of potential outcomes and treatments", independent(z, [Ts0, Ts1, y0, y1])
        ),
        MONOTONE,
        assume(
            "misreporting is unrelated to the instrument, the outcomes and compliance",
            Eq(P(T0 == 1, given=types), alpha0),
            Eq(P(T1 == 0, given=[*types, T0]), alpha1),
            independent([T0, T1], [y0, y1], given=types),
        ),
        better_than_chance(),
        target=late,
        observed=[y, T],
        name="ura-nondifferential",
    )
