"""The linear IV model, which takes the reports at face value."""

from identkit.models.misreporting import T
from identkit.symbolic import E, Eq, Model, assume, discrete, outcome, parameter, real

z, eps = discrete("z"), real("eps")
c, slope = parameter("c"), parameter("slope")

IV = Model(
    assume("the instrument does not shift the error's mean", Eq(E(eps, given=z), 0)),
    target=slope,
    observed=[z, outcome("y", c + slope * T + eps)],
    name="iv",
)
