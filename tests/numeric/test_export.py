import json
import subprocess
import sys

import numpy as np
import pytest

import identkit as ik
from identkit.models import ditraglia, lewbel, yanagi

# The child sees NumPy, and SciPy only if allowed: every other installed package is hidden from it.
CHILD = """
import importlib.abc, json, sys
allowed = {"estimator", *sys.argv[1:], *sys.stdlib_module_names}
class Hidden(importlib.abc.MetaPathFinder):
    def find_spec(self, name, path=None, target=None):
        if name.split(".")[0] not in allowed and not name.startswith("_"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Hidden())
import estimator, numpy
print(json.dumps(estimator.estimate(numpy.load("data.npz"))))
"""


@pytest.mark.parametrize(
    ("model", "design", "needs"),
    [
        (ditraglia.declare(), ditraglia.Design(beta=2), ["numpy"]),
        (ditraglia.declare(), ditraglia.Design(beta=0.1), ["numpy"]),
        (yanagi.declare(), yanagi.Design(), ["numpy"]),
        (lewbel.declare().with_levels(v=4), lewbel.Design(p_star=(0.1, 0.4, 0.6, 0.9)), ["numpy", "scipy"]),
    ],
)
def test_an_exported_estimator_gives_the_same_numbers_without_identkit(tmp_path, model, design, needs):
    frame = design.sample(3000)
    ik.export(model, tmp_path / "estimator.py")
    np.savez(tmp_path / "data.npz", **frame)
    done = subprocess.run([sys.executable, "-c", CHILD, *needs], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found, expected = json.loads(done.stdout), ik.estimate(model, frame).to_dict()
    for key in ("status", "parameters", "std_errors", "j_test"):
        assert found[key] == expected[key]
