"""Yanagi (2018): the LATE of a misreported treatment, from an instrument and an auxiliary variable.

Lewbel's argument, applied at each value of the instrument, identifies the error rates. They give
the true first stage, and so the LATE. As in the paper, the target is the IV estimand in the true
treatment, which is the LATE under the conditions of Imbens and Angrist (1994).
"""

from identkit.models.misreporting import T, Ts, b_system, better_than_chance, error_rates, rates_given
from identkit.models.netting import net_outcome
from identkit.symbolic import (
    E,
    Eq,
    Model,
    Ne,
    P,
    assume,
    binary,
    define,
    discrete,
    mean_independent,
    outcome,
    parameter,
    varies,
)

z, v, y = binary("z"), discrete("v"), outcome("y")
tau = parameter("tau", "the gap in mean outcome by true treatment", by=z)

first_stage = define("first_stage", P(Ts == 1, given=z == 1) - P(Ts == 1, given=z == 0), "the true first stage")
late = define(
    "late",
    (E(y, given=z == 1) - E(y, given=z == 0)) / first_stage,
    "the average effect on those whom the instrument moves into treatment (LATE)",
)
r = define("r", P(z == 1), "the share with z = 1")
p_star = define("p_star", P(Ts == 1, given=[z, v]), "the share truly treated")


def declare(*, common_rates: bool = True) -> Model:
    """Declare the model, with variables ``y``, ``T``, ``z`` and ``v``.

    With `common_rates` the error rates are the same at both values of the instrument, and ``v``
    needs two values: Assumption 4.4 (ii). Without, it needs three: Assumption 4.4 (i).
    """
    rates = error_rates(by=[] if common_rates else [z])
    neither = "the instrument or " if common_rates else ""
    model = Model(
        assume("the instrument shifts true treatment", Ne(first_stage, 0)),  # 3.2
        assume(  # 4.1
            "misreporting is unrelated to the outcome's mean, given true treatment",
            mean_independent(y, T, given=[Ts, z, v]),
        ),
        better_than_chance(rates),  # 4.2
        assume(f"error rates do not depend on {neither}the auxiliary variable", *rates_given([z, v], rates)),
        assume(  # 4.3
            "the outcome gap by true treatment does not depend on the auxiliary variable",
            Eq(E(y, given=[Ts == 1, z, v]) - E(y, given=[Ts == 0, z, v]), tau),
        ),
        assume("the auxiliary variable shifts true treatment", varies(p_star, over=v)),
        target=late,
        report=[first_stage, r, p_star, *b_system(rates)],
        observed=[z, v],
        name="yanagi",
    )
    return model if common_rates else model.with_levels(v=3)


def declare_net() -> Model:
    """Declare the model for an outcome net of covariates that add to it, and change neither the gaps nor the rates."""
    net, gap, constant_gap = net_outcome([z, v], by=[z])
    mean = parameter("mean", "the mean outcome", by=[z, v])  # Naming it keeps the algebra small.
    return Model(
        assume("the instrument shifts true treatment", Ne(first_stage, 0)),
        better_than_chance(),
        assume("error rates do not depend on the instrument or the auxiliary variable", *rates_given([z, v])),
        constant_gap,
        assume("each cell has its own mean", Eq(E(net, given=[z, v]), mean)),
        assume("the auxiliary variable shifts true treatment", varies(p_star, over=v)),
        target=define("late", (E(mean, given=z == 1) - E(mean, given=z == 0)) / first_stage, late.label),
        report=[first_stage, r, p_star, define("tau", gap, tau.label), *b_system()],
        observed=[z, v],
        name="yanagi",
    )
