"""The papers' systems, typed here as printed, must be what the engine derives."""

import pytest
import sympy as sp

from identkit import models
from identkit.core.errors import NotIdentifiedError
from identkit.symbolic import E, Eq, Model, assume, binary, outcome, parameter
from identkit.symbolic.derivation.estimating import estimating_equations
from identkit.symbolic.derivation.system import derive


def linear_system(model):
    equations = estimating_equations(model)
    linear, symbols = equations.closed_forms[0].linear, equations.system.symbols
    rows = [
        sum(entry.to_sympy(symbols) * sp.Symbol(name) for entry, name in zip(row, linear.names, strict=True))
        - right.to_sympy(symbols)
        for row, right in zip(linear.matrix, linear.right, strict=True)
    ]
    return rows, [link.polynomial.to_sympy(symbols) for link in equations.closed_forms[0].chain]


def proportional(first, second, unknowns):
    ratio = sp.cancel(first / second)
    return ratio != 0 and not ratio.has(*unknowns)


def test_ditraglia_gives_equation_16_and_the_quadratic():
    model = models.get("ditraglia")
    y, T, z = model["y"], model["T"], model["z"]
    t1, t2, t3, k1, k2, k3, alpha1 = sp.symbols("theta1:4 kappa1:4 alpha1")
    rows, chain = linear_system(model)
    printed = []
    for k in (0, 1):
        w = [E(item, given=z == k) for item in (T, y, y * T, y**2, y**2 * T, y**3)]
        printed += [
            w[1] - t1 * w[0] - k1,
            w[3] - 2 * t1 * w[2] + t2 * w[0] - k2,
            w[5] - 3 * t1 * w[4] + 3 * t2 * w[2] - t3 * w[0] - k3,
        ]
    assert set(map(sp.expand, rows)) == set(printed)
    a, b, r = t2 / t1**2, t3 / t1**3, 1 - alpha1
    assert proportional(chain[0], a**2 - b + 2 * a * r - 2 * r**2, [alpha1])


def b_equation(model, first, second):
    y, T = model["y"], model["T"]
    r0, r1 = (E(T, cell) for cell in (first, second))
    t0, t1 = (E(y * T, c) / E(T, c) - (E(y, c) - E(y * T, c)) / (1 - E(T, c)) for c in (first, second))
    b0, b1 = sp.symbols("B0 B1")
    return b0 * (t0 / r1 - t1 / r0) + b1 * (t0 / (1 - r1) - t1 / (1 - r0)) + t1 - t0


def test_lewbel_gives_the_b_system():
    model = models.get("lewbel")
    v = model["v"]
    for row, k in zip(linear_system(model)[0], (1, 2), strict=True):
        assert proportional(row, b_equation(model, [v == 0], [v == k]), sp.symbols("B0 B1"))


def test_yanagi_gives_the_b_system():
    model = models.get("yanagi")
    z, v = model["z"], model["v"]
    for row, k in zip(linear_system(model)[0], (0, 1), strict=True):
        assert proportional(row, b_equation(model, [z == k, v == 0], [z == k, v == 1]), sp.symbols("B0 B1"))


@pytest.mark.parametrize(("common", "k", "extra"), [(True, 2, 0), (True, 4, 4), (False, 3, 0), (False, 5, 4)])
def test_yanagi_counts_of_over_identifying_restrictions(common, k, extra):
    system = derive(models.yanagi.declare(common_rates=common).with_levels(v=k))
    assert len(system.moments) - len(system.parameters) == extra


def test_second_moments_alone_do_not_give_beta():
    with pytest.raises(NotIdentifiedError, match="'beta'"):
        estimating_equations(models.ditraglia.declare(2))


def test_only_a_model_that_keeps_its_form_is_standardized():
    y, x, slope = outcome("y"), binary("x"), parameter("slope")
    through_origin = Model(assume("no intercept", Eq(E(y, given=x), slope * x)), target=slope)
    assert not estimating_equations(through_origin).units.original
    assert estimating_equations(models.get("lewbel")).units.original
