"""The quick tests of membership agree with the sets themselves."""

import numpy as np
import pytest

from benchmarks.groups import DESIGNS, NAMES, default_sets
from identkit.findings.study import Study
from identkit.inference.anderson_rubin import anderson_rubin_set
from identkit.models.methods import METHODS
from identkit.moments.regression import ReducedForms


@pytest.fixture(scope="module")
def study():
    return Study.of(DESIGNS["50"].sample(2000), "y", "T", "z", auxiliary="v", **DESIGNS["50"].options)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ("itt", "iv")])
def test_nothing_outside_a_set_is_said_to_be_in_it(study, name):
    sets = default_sets(METHODS[name], study)
    found = sets(0.95)
    low, high = found.pieces[0][0], found.pieces[-1][1]
    assert [sets.holds(value, 0.95) for value in (low - 0.01, 2.0, high + 0.01)] == [False, True, False]


@pytest.mark.parametrize(("effects", "pieces"), [((1.0, 0.5), 1), ((1.0, 0.1), 2), ((0.1, 0.1), 1)])
def test_the_closed_form_of_anderson_and_rubins_set_is_where_its_test_accepts(effects, pieces):
    cov = np.array([[0.02, 0.004], [0.004, 0.01]])
    found = anderson_rubin_set(ReducedForms(np.array(effects)[:, None], cov, 1.0), 0.95)
    assert len(found.pieces) == pieces
    for slope in np.linspace(-40, 40, 801):
        mix = np.array([1, -slope])
        assert (slope in found) == ((mix @ effects) ** 2 <= 3.841459 * mix @ cov @ mix)
