"""DiTraglia and García-Jimeno (September 2017): a constant effect of an endogenous, misreported treatment.

The instrument identifies only θ1 = β/(1 − α0 − α1). If it is also independent of the error's
second moment, α1 − α0 is identified; with the third, so is everything (Theorem 2.3).
"""

from identkit.core.errors import OptionError
from identkit.models.misreporting import T, Ts, alpha0, alpha1, better_than_chance, rates_given, restrictions
from identkit.symbolic import (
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
    real,
    varies,
)

z, eps = discrete("z"), real("eps")
beta = parameter("beta", "the effect of true treatment, the same for everyone")
c = parameter("c", "the intercept")
sigma2, mu3 = parameter("sigma2", "the error's variance"), parameter("mu3", "the error's third moment")
y = outcome("y", c + beta * Ts + eps)

# Equations 11 to 13, and the intercepts of equation 16, which are the same at every value of z.
theta1 = define("theta1", beta / (1 - alpha0 - alpha1), "what IV estimates")
theta2 = define("theta2", theta1**2 * (1 + alpha0 - alpha1))
theta3 = define("theta3", theta1**3 * ((1 - alpha0 - alpha1) ** 2 + 6 * alpha0 * (1 - alpha1)))
kappa1 = define("kappa1", E(y - theta1 * T, given=z == 0))
kappa2 = define("kappa2", E(y**2 - 2 * theta1 * y * T + theta2 * T, given=z == 0))
kappa3 = define("kappa3", E(y**3 - 3 * theta1 * y**2 * T + 3 * theta2 * y * T - theta3 * T, given=z == 0))
rate_gap = define("rate_gap", alpha1 - alpha0, "the false-negative rate less the false-positive rate")

# The exogenous case.
eta = define("eta", theta1 * (1 + alpha0 - alpha1))
rho = define("rho", -theta1 * alpha0 * (1 - alpha1))

BASELINE = (
    assume("the instrument shifts true treatment", varies(P(Ts == 1, given=z), over=z)),  # 2.1 (ii)
    assume("error rates do not depend on the instrument", *rates_given([z])),  # 2.2 (i)
    better_than_chance(),  # 2.2 (ii)
)
VALID = assume("the instrument does not shift the error's mean", Eq(E(eps, given=z), 0))  # 2.1 (iii)
NONDIFFERENTIAL = assume(  # 2.2 (iii)
    "misreporting is unrelated to the outcome's mean, given true treatment",
    mean_independent(eps, T, given=[Ts, z]),
)
SECOND = assume("the instrument does not shift the error's variance", Eq(E(eps**2, given=z), sigma2))  # 2.5
THIRD = (
    assume(  # 2.6 (i)
        "misreporting is unrelated to the outcome's second moment, given true treatment",
        mean_independent(eps**2, T, given=[Ts, z]),
    ),
    assume("the instrument does not shift the error's third moment", Eq(E(eps**3, given=z), mu3)),  # 2.6 (ii)
)


def declare(
    moments: int = 3, *, alpha0: float | None = None, alpha1: float | None = None, symmetric: bool = False
) -> Model:
    """Declare the endogenous model, with variables ``y``, ``T`` and ``z``.

    Parameters
    ----------
    moments
        How many of the error's moments the instrument is independent of. With 3, β is
        identified. With 2, ``rate_gap`` = α1 − α0 is, and β too if one rate is known.
        With 1, β is only bounded.
    alpha0, alpha1
        A known error rate.
    symmetric
        Assume that the two rates are equal.
    """
    if moments not in (1, 2, 3):
        raise OptionError(f"moments is {moments!r}. Give 1, 2 or 3.")
    higher = [SECOND, *THIRD][: (0, 1, 3)[moments - 1]]
    report = [*(theta1, theta2, theta3)[:moments], *(kappa1, kappa2, kappa3)[:moments], rate_gap]
    known = restrictions(alpha0, alpha1, symmetric)
    return Model(
        VALID,
        *BASELINE,
        NONDIFFERENTIAL,
        *higher,
        *known,
        target=beta,
        report=report,
        observed=[y],
        name="ditraglia-sharp" if moments == 1 else "ditraglia",
    )


def declare_exogenous(*, alpha0: float | None = None, alpha1: float | None = None, symmetric: bool = False) -> Model:
    """Declare the exogenous case (Assumption 2.3; Mahajan 2006; Frazis and Loewenstein 2003).

    The variables and the arguments are those of `declare`.
    """
    return Model(
        assume("true treatment and the instrument are both exogenous", Eq(E(eps, given=[Ts, z]), 0)),
        *BASELINE,
        NONDIFFERENTIAL,
        *restrictions(alpha0, alpha1, symmetric),
        target=beta,
        report=[theta1, kappa1, eta, rho],
        observed=[y],
        name="mahajan",
    )


def declare_weak() -> Model:
    """Declare the model of Theorem 2.1, which lets misreporting be related to the outcome."""
    return Model(VALID, *BASELINE, target=beta, report=[theta1], observed=[y], name="ditraglia-weak")
