"""Lewbel (2007): the effect of an exogenous, misreported treatment, from an auxiliary variable.

The variable v shifts who is treated and may shift the outcome, but changes neither the effect
nor the error rates. Each value of v then shows the same effect through a different attenuation,
and three values give two equations that are linear in B0 = α0(1 − α1) and B1 = α1(1 − α0).
"""

from identkit.models.misreporting import T, Ts, b_system, better_than_chance, rates_given, restrictions
from identkit.models.netting import net_outcome
from identkit.symbolic import (
    Cov,
    E,
    Eq,
    Model,
    P,
    assume,
    define,
    discrete,
    mean_independent,
    outcome,
    parameter,
    varies,
)

v, y = discrete("v", 3), outcome("y")
tau = parameter("tau", "the gap in mean outcome between the truly treated and untreated")

B0, B1, discriminant = b_system()
p_star = define("p_star", P(Ts == 1, given=v), "the share truly treated")
p_observed = define("p_observed", P(T == 1, given=v), "the share who report treatment")
tau_observed = define(
    "tau_observed", E(y, given=[T == 1, v]) - E(y, given=[T == 0, v]), "the gap in mean outcome by report"
)
covariance = define("covariance", Cov(y, T, given=v))

NONDIFFERENTIAL = assume(  # A1
    "misreporting is unrelated to the outcome's mean, given true treatment",
    mean_independent(y, T, given=[Ts, v]),
)


def declare(*, alpha0: float | None = None, alpha1: float | None = None, symmetric: bool = False) -> Model:
    """Declare the model, with variables ``y``, ``T`` and ``v``.

    ``v`` needs three values, or two if a rate is known (`alpha0`, `alpha1`) or they are `symmetric`.
    """
    known = restrictions(alpha0, alpha1, symmetric)
    model = Model(
        NONDIFFERENTIAL,
        better_than_chance(),  # A2
        assume("error rates do not depend on the auxiliary variable", *rates_given([v])),  # A4
        assume(
            "the effect does not depend on the auxiliary variable",
            Eq(E(y, given=[Ts == 1, v]) - E(y, given=[Ts == 0, v]), tau),
        ),
        assume("the auxiliary variable shifts true treatment", varies(p_star, over=v)),
        *known,
        target=tau,
        report=[B0, B1, discriminant, p_star],
        name="lewbel",
    )
    return model.with_levels(v=2) if known else model


def declare_observed() -> Model:
    """Declare the observed effects and shares of Corollary 2, which need no assumption."""
    return Model(target=tau_observed, report=[p_observed, covariance], name="lewbel-observed")


def declare_net() -> Model:
    """Declare the model for an outcome net of covariates that add to it, and change neither the gap nor the rates."""
    net, gap, constant_gap = net_outcome([v])
    return Model(
        better_than_chance(),
        assume("error rates do not depend on the auxiliary variable", *rates_given([v])),
        constant_gap,
        assume("the auxiliary variable shifts true treatment", varies(p_star, over=v)),
        target=define("tau", gap, tau.label),
        report=[B0, B1, discriminant, p_star],
        observed=[net],
        name="lewbel",
    )
