"""Kane, Rouse and Staiger (1999): two misreported measures of one exogenous treatment."""

import numpy as np

import identkit as ik
from identkit.symbolic import E, Eq, Model, P, assume, binary, outcome, parameter, probability

Ts, T, S, y = binary("T*", latent=True), binary("T"), binary("S"), outcome("y")
alpha0, alpha1, gamma0, gamma1 = map(probability, ["alpha0", "alpha1", "gamma0", "gamma1"])
c, beta = parameter("c"), parameter("beta")

model = Model(
    assume("only true treatment moves the mean outcome", Eq(E(y, given=[Ts, T, S]), c + beta * Ts)),
    assume("the first report's error rates", Eq(P(T == 1, Ts == 0), alpha0), Eq(P(T == 0, Ts == 1), alpha1)),
    assume(
        "the second report errs independently of the first",
        Eq(P(S == 1, given=[Ts == 0, T]), gamma0),
        Eq(P(S == 0, given=[Ts == 1, T]), gamma1),
    ),
    assume("the first report beats a coin flip", alpha0 + alpha1 < 1),
    target=beta,
    name="two reports",
)

rng = np.random.default_rng(0)
truth = rng.random(20_000) < 0.4
reports = truth ^ (rng.random((2, len(truth))) < [[0.1], [0.2]])
data = {"y": 1 + 2 * truth + rng.standard_normal(len(truth)), "T": reports[0], "S": reports[1]}

if __name__ == "__main__":
    print(ik.identify(model), ik.estimate(model, data), sep="\n\n")
