"""Hui and Walter (1980): two imperfect tests, in two populations, with no gold standard."""

import pandas as pd

import identkit as ik
from identkit.symbolic import Eq, Model, P, assume, binary, define, discrete, independent, probability

group, ill, a, b = discrete("group"), binary("ill", latent=True), binary("a"), binary("b")
false_a, false_b, sens_a, sens_b = map(probability, ["false_a", "false_b", "sens_a", "sens_b"])

model = Model(
    assume(
        "each test is as accurate in every population",
        Eq(P(a == 1, given=[ill == 0, group]), false_a),
        Eq(P(b == 1, given=[ill == 0, group]), false_b),
        Eq(P(a == 1, given=[ill == 1, group]), sens_a),
        Eq(P(b == 1, given=[ill == 1, group]), sens_b),
    ),
    assume("the tests err independently", independent(a, b, given=[ill, group])),
    assume("test a is better than chance", sens_a > false_a),
    target=define("prevalence", P(ill == 1, given=group)),
    name="Hui-Walter",
)

cells = pd.MultiIndex.from_product([[1, 2], [1, 0], [1, 0]], names=["group", "a", "b"])
data = cells.repeat([14, 4, 9, 528, 887, 31, 37, 367]).to_frame(index=False)

if __name__ == "__main__":
    print(ik.identify(model), ik.estimate(model, data), sep="\n\n")
