import inspect

import numpy as np
import pytest
import sympy as sp

import identkit as ik
from identkit.numeric.codegen import generate
from identkit.numeric.roots import polynomial_roots
from identkit.symbolic import E, Eq, Model, assume, binary, outcome, parameter


@pytest.mark.parametrize("name", ["ditraglia", "mahajan", "lewbel", "yanagi"])
def test_kernels_and_jacobians_equal_sympy_one_point_or_many(name):
    kernel = generate(ik.models.get(name)).moments
    symbols = {index: sp.Symbol(f"x{index}") for index in kernel.function.arguments}
    moments = sp.Matrix([function.to_sympy(symbols) for function in kernel.function.functions])
    plain = sp.lambdify(list(symbols.values()), [moments, moments.jacobian(list(symbols.values()))])
    points = np.random.default_rng(0).uniform(0.1, 0.4, (2, 3, len(symbols)))
    values, jacobians = kernel.linearize(points)
    for index in np.ndindex(2, 3):
        expected = plain(*points[index])
        np.testing.assert_allclose(values[index], expected[0].ravel(), rtol=1e-9)
        np.testing.assert_allclose(jacobians[index], expected[1], rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(kernel(points[index]), values[index], rtol=1e-9)


def test_no_declared_name_reaches_generated_source():
    evil = "__import__('os').abort()"
    y, slope = outcome(evil), parameter(evil + "1")
    model = Model(assume("mean", Eq(E(y, given=binary(evil + "2")), slope)), target=slope)
    assert "import" not in inspect.getsource(generate(model).moments.function.generated)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_polynomial_roots_in_a_batch(degree):
    coefficients = np.random.default_rng(1).normal(size=(5, degree + 1)).astype(complex)
    for row, roots in zip(coefficients, polynomial_roots(coefficients), strict=True):
        np.testing.assert_allclose(row[-1] * np.poly(roots)[::-1], row, atol=1e-9)
