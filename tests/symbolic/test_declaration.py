import pickle

import pytest
import sympy as sp

from identkit import models
from identkit.core.errors import ContradictionError, DeclarationError
from identkit.symbolic import (
    E,
    Eq,
    Model,
    P,
    assume,
    binary,
    discrete,
    independent,
    outcome,
    probability,
    real,
)
from identkit.symbolic.derivation.system import derive

z, T, Ts, y = binary("z"), binary("T"), binary("T*", latent=True), outcome("y")
a = probability("a")


def test_comparing_a_variable_with_an_integer_makes_an_event_and_leaves_sympy_working():
    assert str(P(T == 1, given=[Ts == 0, z])) == "P[T=1 | T*=0, z]"
    assert sp.expand((T + 1) ** 2 - T**2 - 2 * T) == 1
    assert not (T == 1)  # noqa: SIM201
    assert binary("T") == T
    assert binary("T", latent=True) != T


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (lambda: Eq(P(T == 1), sp.Symbol("gamma")), "gamma is an unknown variable"),
        (lambda: Eq(E(sp.exp(y)), 1), "not polynomial"),
        (lambda: Eq(E(1 / y), 1), "not polynomial"),
        (lambda: Eq(sp.sqrt(a), P(T == 1)), "not polynomial"),
        (lambda: Eq(y, a), "outside any expectation"),
        (lambda: P(T == 1) == a, r"write Eq\(a, b\)"),
        (lambda: "__import__('os')", "not an expression"),
        (lambda: P(T == 1), "not a statement"),
    ],
)
def test_a_malformed_statement_names_its_assumption(statement, message):
    with pytest.raises(DeclarationError, match=f"Assumption 'mine': .*{message}"):
        assume("mine", statement())


def test_too_many_states_names_the_assumption():
    big = discrete("big", 5000, latent=True)
    with pytest.raises(DeclarationError, match=r"limit is 1,024.*big.*'wide'"):
        derive(Model(assume("wide", independent(T, big)), target=P(T == 1)))


def test_names_are_unique_and_real_variables_need_an_outcome():
    with pytest.raises(DeclarationError, match="named 'T'"):
        Model(assume("x", independent(T, binary("T", latent=True))), target=P(T == 1))
    with pytest.raises(DeclarationError, match="no outcome"):
        Model(target=E(real("u")))


@pytest.mark.parametrize("second", [Eq(P(T == 1), 0.25), P(T == 1) > 0.75])
def test_contradictory_assumptions_are_named(second):
    with pytest.raises(ContradictionError, match="'second'"):
        derive(Model(assume("first", Eq(P(T == 1), 0.5)), assume("second", second), target=P(T == 1)))


def test_without_takes_a_unique_part_of_a_label():
    model = models.get("ditraglia")
    assert len(model.without("third moment").assumptions) == len(model.assumptions) - 1
    with pytest.raises(DeclarationError, match="Several"):
        model.without("instrument")


@pytest.mark.parametrize("name", models.names())
def test_models_are_values(name):
    assert pickle.loads(pickle.dumps(models.get(name))) == models.get(name)
