import numpy as np
import pytest

from identkit import models
from identkit.bounds.compiler import Compiler
from identkit.bounds.linear import minimize
from identkit.data.bins import binned, tabulate
from identkit.data.distribution import Distribution
from identkit.data.sample import bind
from identkit.models.ura.bounds import late_bounds, total_variation
from identkit.symbolic import P


def solve(model, shares, support):
    program = Compiler(model, Distribution(shares / shares.sum(), support)).compile()
    return minimize(program, program.objective).attained, -minimize(program, -program.objective).attained


@pytest.mark.parametrize("seed", range(10))
def test_the_compiled_program_is_theorem_4(seed):
    rng = np.random.default_rng(seed)
    shares, support = rng.random((2, 2, 3)), np.sort(rng.normal(size=3))
    means = shares.sum(axis=1) @ support / shares.sum(axis=(1, 2))
    expected = late_bounds(means[1] - means[0], total_variation(shares))
    assert solve(models.get("ura"), shares, support) == pytest.approx(expected, abs=1e-7)


def test_the_least_complier_share_on_card_gives_the_reported_bound(card, card_report):
    sample = bind(card, {"y": ("lwage", "real"), "z": ("nearc4", "binary"), "T": ("college", "binary")})
    counts = tabulate([*sample.columns.values(), binned("y", sample.outcome, 4)])
    model = models.get("ura")
    least, most = solve(model.targeting(P(model["T*1"] > model["T*0"])), counts, np.arange(4.0))
    itt = card_report["itt"].estimate
    assert card_report["ura"].bounds == pytest.approx((itt / most, itt / least), abs=1e-7)
