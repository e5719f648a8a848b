"""Group effects that confound the instrument, against the truth of a simulation."""

import causaldata
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import ttest_rel

import identkit as ik
from identkit.models.misreporting import misreport


def schools(rng, groups, size, chance=None):
    """The effect is 1.5, the first stage 0.6, and schools with higher scores offer the programme more often."""
    school = np.repeat(np.arange(groups), size)
    quality = rng.uniform(-1, 1, groups)[school]
    z = (rng.random(len(school)) < 0.5 + 0.3 * quality if chance is None else chance) * 1
    truth = (rng.random(len(school)) < 0.2 + 0.6 * z) * 1
    y = 1.5 * truth + 3 * quality + rng.normal(size=len(school))
    return pd.DataFrame({"y": y, "T": misreport(truth, 0.1, 0.1, rng), "z": z, "school": school})


def test_effects_of_the_clusters_themselves_are_adjusted_for():
    frame = schools(np.random.default_rng(0), 120, 50)
    assert ik.analyze(frame, "y", "T", "z", methods="ura", interval="none")["ura"].bounds[0] > 1.5
    methods = "itt,ura,ditraglia-weak,ditraglia,mahajan"
    report = ik.analyze(frame, "y", "T", "z", covariates="| school", cluster="school", methods=methods, interval="none")
    for name, truth in {"itt": 0.9, "ditraglia": 1.5, "mahajan": 1.5}.items():
        assert abs(report[name].estimate - truth) < 3.5 * report[name].std_error < 0.6, name
    assert all(report[name].bounds[0] < 1.5 < report[name].bounds[1] for name in ("ura", "ditraglia-weak"))


def test_bounds_on_a_binary_outcome_are_possible_with_villages_and_clusters():
    frame = causaldata.social_insure.load_pandas().data
    design = {"covariates": "age | village", "cluster": "address", "methods": "itt,ura,ura-outcome-only"}
    report = ik.analyze(frame, "takeup_survey", "pre_takeup_rate > 0.5", "default", **design)
    for found in (report["ura"], report["ura-outcome-only"]):
        assert report["itt"].estimate == pytest.approx(found.bounds[0])
        assert found.bounds[1] <= 1 + 1e-9
        assert all(end in found.confidence_set for end in found.bounds)


def test_matched_pairs_give_the_paired_t_test():
    frame = schools(np.random.default_rng(0), 60, 2, chance=np.tile([0, 1], 60))
    found = ik.analyze(frame, "y", "T", "z", covariates="C(school)", methods="itt")["itt"]
    paired = ttest_rel(frame["y"][1::2], frame["y"][::2]).confidence_interval()
    assert found.confidence_set.pieces[0] == pytest.approx(tuple(paired))


def test_a_models_standard_error_matches_its_spread_in_pairs():
    rng, samples = np.random.default_rng(0), 60
    fits = [ik.estimate("mahajan", schools(rng, 1000, 2), covariates="| school") for _ in range(samples)]
    estimates, errors = np.array([(fit.estimate, fit.std_error) for fit in fits]).T
    assert estimates.mean() == pytest.approx(1.5, abs=3 * estimates.std() / np.sqrt(samples))
    assert errors.mean() == pytest.approx(estimates.std(), rel=3 / np.sqrt(2 * samples))


def test_a_text_column_of_many_values_is_absorbed():
    frame = schools(np.random.default_rng(0), 300, 10).assign(school=lambda d: "school " + d["school"].astype(str))
    found = ik.analyze(frame, "y", "T", "z", covariates=["school"], methods="iv")["iv"]
    within = frame[["y", "T", "z"]] - frame.groupby("school").transform("mean")
    assert found.estimate == pytest.approx(within["y"] @ within["z"] / (within["T"] @ within["z"]))


def test_yanagis_standard_error_under_a_logit_propensity_is_the_jackknifes():
    """With each cluster left out in turn, the two differ by terms of the order of one cluster's share."""
    rng, n, clusters = np.random.default_rng(0), 3000, 10
    x, v = rng.normal(size=n).clip(-2, 2), rng.integers(2, size=n)
    z = (rng.random(n) < expit(0.6 * x)) * 1
    truth = (rng.random(n) < 0.15 + 0.35 * z + 0.35 * v) * 1
    y = 2 * truth + 0.2 * v + 0.3 * rng.normal(size=n)
    frame = pd.DataFrame({"y": y, "T": misreport(truth, 0.15, 0.15, rng), "z": z, "v": v, "x": x})
    frame["part"] = np.arange(n) % clusters
    options = {"auxiliary": "v", "covariates": "x", "propensity": "logit", "methods": "yanagi", "interval": "none"}
    found = ik.analyze(frame, "y", "T", "z", cluster="part", **options)["yanagi"]
    rest = [ik.analyze(frame[frame["part"] != k], "y", "T", "z", **options)["yanagi"].estimate for k in range(clusters)]
    assert found.std_error == pytest.approx(np.std(rest) * np.sqrt(clusters - 1), rel=1 / clusters)
