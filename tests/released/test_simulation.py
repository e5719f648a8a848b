"""Simulations draw the released samples, and resume from the released checkpoints."""

import json
import shutil
import sys
from pathlib import Path

import joblib
import pandas as pd
import pytest

import identkit as ik
from tests.released import studies

STORED = Path(__file__).with_name("checkpoints")
same_bytecode = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="The checkpoint names Python 3.11 bytecode.")


def altered_copy(name, folder, **values):
    """Copy a stored checkpoint, with values in every row that computing it again would not give."""
    shutil.copytree(STORED / name, folder)
    for path in folder.rglob("0.json"):
        path.write_text(json.dumps([row | values for row in json.loads(path.read_text())]))
    return folder


@pytest.mark.parametrize("kind", ["object", *(pytest.param(k, marks=same_bytecode) for k in ("function", "partial"))])
def test_simulate_resumes_from_stored_work(kind, tmp_path):
    folder = altered_copy(f"simulate-{kind}", tmp_path / "work", mean=-99.0)
    studies.DRAWN.clear()
    resumed = studies.simulate(kind, 30, checkpoint=folder)
    assert len(studies.DRAWN) == 5
    assert list(resumed["mean"][:25]) == [-99.0] * 25
    pd.testing.assert_frame_equal(resumed[25:], studies.simulate(kind, 30)[25:])

    studies.DRAWN.clear()
    pd.testing.assert_frame_equal(studies.simulate(kind, 30, checkpoint=str(folder)), resumed)
    assert not studies.DRAWN


@same_bytecode
def test_replicate_resumes_from_stored_work(command_json, tmp_path):
    def percent_missing(folder):
        (table,) = command_json(*studies.REPLICATE, "--checkpoint", folder)["tables"]
        return [entry["value"] for entry in table["entries"]]

    assert percent_missing(altered_copy("replicate", tmp_path / "all", missing=True)) == [100] * 12
    assert percent_missing(altered_copy("replicate", tmp_path / "none", missing=False)) == [0] * 12


def test_another_studys_checkpoint_is_refused(tmp_path):
    with pytest.raises(ik.IdentkitError):
        studies.simulate("object", 25, rng=8, checkpoint=altered_copy("simulate-object", tmp_path / "work"))


@pytest.mark.parametrize("options", [{}, {"jobs": 2, "progress": True}], ids=str)
def test_the_samples_are_the_released_ones(options):
    stored = pd.DataFrame(json.loads((STORED / "simulate-object" / "0.json").read_text()))
    with joblib.parallel_config(backend="threading"):
        found = studies.simulate("object", 60, **options)
    assert len(found) == 60
    pd.testing.assert_frame_equal(found[:25], stored.rename_axis("replication"))


def test_a_design_is_anything_with_sample():
    class Constant:
        def sample(self, n, rng):
            return pd.DataFrame({"u": [rng.random()] * n})

    found = ik.simulate(Constant(), lambda sample: {"n": len(sample), "u": sample["u"][0]}, 4, 3, progress=False)
    assert (list(found["n"]), found["u"].nunique()) == ([4, 4, 4], 3)
