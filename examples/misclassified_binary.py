"""A binary outcome and a misreported treatment: exogenous, and then confounded."""

import pandas as pd

import identkit as ik
from identkit.symbolic import E, Eq, Model, P, assume, binary, define, independent, probability

z, T = binary("z"), binary("T")
x0, x1, y0, y1 = (binary(name, latent=True) for name in ("x0", "x1", "y0", "y1"))
x = binary("x", x0 + z * (x1 - x0), latent=True)
y = binary("y", y0 + x * (y1 - y0))
alpha0, alpha1 = probability("alpha0"), probability("alpha1")
types = [z, x0, x1, y0, y1]

confounded = Model(
    assume("the instrument is random", independent(z, [x0, x1, y0, y1])),
    assume(
        "misreporting depends on true treatment alone",
        Eq(P(T == 1, given=[x == 0, *types]), alpha0),
        Eq(P(T == 0, given=[x == 1, *types]), alpha1),
    ),
    assume("reports beat a coin flip", alpha0 + alpha1 <= 0.95),
    target=define("ate", E(y1 - y0)),
    observed=[y],
    name="misclassified",
)
exogenous = confounded.assuming(assume("no confounding", independent(y0, [z, x]), independent(y1, [z, x])))

cells = pd.MultiIndex.from_product([[0, 1]] * 3, names=["z", "T", "y"])
data = cells.repeat([465, 225, 145, 165, 245, 165, 245, 345]).to_frame(index=False)

if __name__ == "__main__":
    print(ik.sharp_bounds(exogenous, data), ik.sharp_bounds(confounded, data), sep="\n\n")
