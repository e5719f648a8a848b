"""Analyses without covariates, weights, clusters or a propensity give the released numbers."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.released import cases

STORED = json.loads(Path(__file__).with_name("numbers.json").read_text(encoding="utf-8"))
EXACT, OPTIMISED, SEARCHED, SIMULATED = 1e-6, 1e-4, 2e-3, 1e-2
SETS = {"wald": EXACT, "anderson-rubin": EXACT, "score": SEARCHED, "projection": SEARCHED}


def tolerance_for(key, parent, inherited):
    """Return the tolerance for one key of a stored dictionary."""
    if key == "confidence_set":
        own = SETS.get(parent["interval"], SIMULATED)
    elif key == "joint_region" or (key == "p_value" and parent["df"] is None):
        own = SIMULATED
    elif key == "best_fit":
        own = SEARCHED
    elif key in ("breakdown", "second_moment_lower", "second_moment_upper"):
        own = OPTIMISED
    else:
        own = OPTIMISED if parent.get("j_test") or "overidentification" in parent.get("tests", ()) else EXACT
    return max(own, inherited)


def differences(found, stored, tolerance, path=""):
    """Yield each stored value that is not found. Further keys are allowed."""
    if isinstance(stored, dict) and isinstance(found, dict):
        for key, value in stored.items():
            if key in found:
                yield from differences(found[key], value, tolerance_for(key, stored, tolerance), f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(stored, list) and isinstance(found, list) and len(found) == len(stored):
        for k, pair in enumerate(zip(found, stored, strict=True)):
            yield from differences(*pair, tolerance, f"{path}/{k}")
    elif found != (pytest.approx(stored, rel=tolerance, abs=tolerance) if isinstance(stored, float) else stored):
        yield f"{path} is {found!r}, and was {stored!r}"


@pytest.mark.parametrize("name", cases.CASES)
def test_numbers(name):
    tolerance = 1e-2 if name == "sharp_bounds, branching" else EXACT
    changed = list(differences(cases.numbers(name), STORED[name], tolerance))
    assert not changed, "\n".join(changed)


def test_the_seed_alone_decides_simulated_sets():
    def pieces(methods="ura", **options):
        return cases.on_card(methods, **options)["ura"].confidence_set.pieces

    assert pieces() == pieces(rng=0) == pieces("ura-outcome-only,ura") != pieces(rng=1)
    assert pieces(rng=np.random.default_rng(1)) == pieces(rng=1)
