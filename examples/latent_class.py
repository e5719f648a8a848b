"""A latent class seen through binary indicators: three identify it, and two do not."""

import numpy as np

import identkit as ik
from identkit.symbolic import Eq, Model, P, assume, binary, define, probability

member = binary("member", latent=True)


def declare(count: int) -> Model:
    items = [binary(f"x{k}") for k in range(count)]
    rates = [probability(f"rate{k}", by=member) for k in range(count)]
    local = [Eq(P(items[k] == 1, given=[member, *items[:k]]), rates[k]) for k in range(count)]
    return Model(
        assume("indicators are independent within a class", *local),
        assume("members score higher on x0", P(items[0] == 1, member == 1) > P(items[0] == 1, member == 0)),
        target=define("share", P(member == 1)),
        name=f"{count} indicators",
    )


model, two_indicators = declare(3), declare(2)

rng = np.random.default_rng(0)
truth = rng.random(20_000) < 0.3
data = {f"x{k}": rng.random(len(truth)) < np.where(truth, 0.9 - k / 10, 0.2) for k in range(3)}

if __name__ == "__main__":
    print(ik.identify(model), ik.estimate(model, data), ik.identify(two_indicators), sep="\n\n")
