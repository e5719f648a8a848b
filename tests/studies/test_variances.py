"""Standard errors under a design, against slow transcriptions of the textbook formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from scipy.special import expit

import identkit as ik
from identkit.findings.study import Study
from identkit.models.baseline.declaration import IV
from identkit.models.ditraglia.any_design import DesignInequalities
from identkit.models.ditraglia.sets import rate_test
from identkit.moments.control import Netting
from tests.studies import fieldwork


@pytest.fixture(scope="module")
def survey():
    """Cluster ids start again in each stratum, and the subgroup `adult` misses some clusters altogether."""
    frame, rng = fieldwork.sample(600, seed=1), np.random.default_rng(0)
    frame["psu"] = rng.integers(9, size=len(frame))
    frame["adult"] = 1 * ((frame["x"] > -0.7) & ((frame["psu"] > 1) | (frame["layer"] > "layer2")))
    frame["y"] += 0.5 * frame["z"] * frame["layer"].str[-1].astype(int)  # So the strata matter to the variance.
    return frame


def linearized(frame, regressor, instrument, controls, inside, psu):
    """Return a slope, its variance and the degrees of freedom, by Binder (1983). Rows outside the domain score 0."""
    x, z = (np.column_stack([frame[name], np.ones(len(frame)), frame[controls]]) for name in (regressor, instrument))
    y, w = frame["y"].to_numpy(), frame["w"].to_numpy() * inside
    bread = np.linalg.inv(sum(w[i] * np.outer(z[i], x[i]) for i in range(len(y))))
    slopes = bread @ sum(w[i] * z[i] * y[i] for i in range(len(y)))
    totals = {}
    for i, (stratum, unit) in enumerate(zip(frame["layer"], frame[psu] if psu else frame.index, strict=True)):
        units = totals.setdefault(stratum, {})
        units[unit] = units.get(unit, 0) + bread[0] @ z[i] * w[i] * (y[i] - x[i] @ slopes)
    variance = sum(len(units) * np.var(list(units.values()), ddof=1) for units in totals.values())
    fitted = (inside.sum() - 1) / (inside.sum() - x.shape[1]) if controls else 1
    return slopes[0], variance * fitted, sum(len(units) - 1 for units in totals.values())


@pytest.mark.parametrize("controls", [[], ["x"]])
@pytest.mark.parametrize("where", [None, "adult == 1", ["adult == 1", "w < 1.8"]])
@pytest.mark.parametrize("psu", [None, "psu"])
def test_a_stratified_survey_and_its_domains(survey, psu, where, controls):
    tests = [where] if isinstance(where, str) else where or []
    inside = survey.eval(" and ".join(["w > 0", *tests])).to_numpy()
    design = {"weights": "w", "strata": "layer", "cluster": psu, "where": where, "covariates": controls}
    report = ik.analyze(survey, "y", "T", "z", methods="ols,itt,iv", interval="wald", **design)
    assert report.n == inside.sum()
    for name, pair in {"ols": ("T", "T"), "itt": ("z", "z"), "iv": ("T", "z")}.items():
        slope, variance, df = linearized(survey, *pair, controls, inside, psu)
        assert (report[name].estimate, report[name].std_error) == pytest.approx((slope, variance**0.5), rel=1e-9)
        expected = stats.t.interval(0.95, df, slope, variance**0.5)
        assert report[name].confidence_set.pieces[0] == pytest.approx(expected, rel=1e-9)


def test_without_strata_a_subgroup_is_the_same_as_its_rows(survey):
    options = {"covariates": "x | region", "weights": "w", "auxiliary": "v", "interval": "wald"}
    methods = "ols,iv,ditraglia,mahajan"
    kept = ik.analyze(survey, "y", "T", "z", where="adult == 1", methods=methods, **options)
    cut = ik.analyze(survey[survey["adult"] == 1], "y", "T", "z", methods=methods, **options)
    pd.testing.assert_frame_equal(kept.tidy(), cut.tidy())


def test_a_models_covariance_is_the_surveys(survey):
    """IV declared as a model goes through the moments and GMM, and not through a regression."""
    design = {"weights": "w", "strata": "layer", "cluster": "psu", "where": "adult == 1"}
    found = ik.estimate(IV, survey, **design)
    slope, variance, _ = linearized(survey, "T", "z", [], survey["adult"].to_numpy(), "psu")
    assert (found.estimate, found.std_error) == pytest.approx((slope, variance**0.5), rel=1e-7)


def arm_means(study):
    """Return the means of T, y and yT at each value of the instrument, with their covariance."""
    summary = study.moments.summary([study.column("instrument"), study.column("treatment")], 1)
    one, y = np.array([1, 0]), np.array([summary.centre, summary.scale])
    both, treated = np.array([1, 1]), np.array([0, 1])
    loadings = np.array([np.kron(treated, one), np.kron(both, y), np.kron(treated, y)])
    means, slopes = [], []
    for arm in summary.mean.reshape(-1, 4):
        share = np.kron(both, one) @ arm
        means.append(loadings @ arm / share)
        slopes.append((loadings - np.outer(means[-1], np.kron(both, one))) / share)
    return np.ravel(means), summary.covariance(linalg.block_diag(*slopes))


def features(frame):
    return np.column_stack([frame["T"], frame["y"], frame["y"] * frame["T"]])


def regressors(frame):
    return np.column_stack([frame["x"], pd.get_dummies(frame["region"]), pd.get_dummies(frame["layer"]).iloc[:, 1:]])


def projection(x, w, target):
    return x @ np.linalg.solve(x.T @ (x * w[:, None]), (x * w[:, None]).T @ target)


@pytest.mark.parametrize("cluster", [None, "year"])
def test_the_influence_of_overlap_weights(survey, cluster):
    x, z, f = regressors(survey).astype(float), survey[["z"]].to_numpy(), features(survey)
    w = (survey["w"] / survey["w"].sum()).to_numpy()
    e = projection(x, w, z)
    overlap = w @ (z * (1 - e))
    m1, m0 = w @ (z * (1 - e) * f) / overlap, w @ ((1 - z) * e * f) / overlap
    one = z * (1 - e) * (f - m1) - projection(x, w, z * (f - m1)) * (z - e)
    zero = (1 - z) * e * (f - m0) + projection(x, w, (1 - z) * (f - m0)) * (z - e)
    scores = pd.DataFrame(np.hstack([zero, one]) * w[:, None] / overlap)
    sums = (scores.groupby(survey[cluster]).sum() if cluster else scores).to_numpy()
    correction = (len(x) - 1) / (len(x) - x.shape[1]) * len(sums) / (len(sums) - 1)

    study = Study.of(survey, "y", "T", "z", covariates="x | region + layer", weights="w", cluster=cluster)
    means, cov = arm_means(study)
    np.testing.assert_allclose(means, np.append(m0, m1), rtol=1e-8)
    np.testing.assert_allclose(cov, correction * sums.T @ sums, rtol=1e-6, atol=1e-12)


def overlap(x, arms, w):
    e = projection(x, w, arms)
    return (arms / e).sum(axis=1) / (1 / e).sum(axis=1)


def linear(x, arms, w):
    return (arms / projection(x, w, arms)).sum(axis=1)


def logit(x, arms, w):
    slopes = np.zeros(x.shape[1])
    for _ in range(8):
        e = expit(x @ slopes)
        slopes += np.linalg.solve(x.T @ (x * (w * e * (1 - e))[:, None]), x.T @ (w * (arms[:, 1] - e)))
    return 1 / np.where(arms[:, 1], e, 1 - e)


@pytest.mark.parametrize(
    ("weigh", "instrument", "options"),
    [
        (overlap, "z", {}),
        (overlap, "z3", {}),
        (linear, "z", {"propensity": "linear"}),
        (logit, "z", {"propensity": "logit"}),
    ],
)
def test_first_steps_against_the_infinitesimal_jackknife(survey, weigh, instrument, options):
    """The whole adjustment is done again with a little more weight on each cluster, so no formula is shared."""
    x, f = np.column_stack([np.ones(len(survey)), survey["x"], survey["region"] == "region1"]), features(survey)
    arms = pd.get_dummies(survey[instrument]).to_numpy(float)

    def means(w):
        mass = arms * (w * weigh(x, arms, w))[:, None]
        return (mass.T @ f / mass.sum(axis=0)[:, None]).ravel()

    w, clusters = survey["w"].to_numpy(), pd.get_dummies(survey["year"]).to_numpy(float).T
    sums = np.array([means(w * (1 + 1e-5 * rows)) - means(w * (1 - 1e-5 * rows)) for rows in clusters]) / 2e-5
    correction = (len(x) - 1) / (len(x) - 3) * len(sums) / (len(sums) - 1)

    study = Study.of(survey, "y", "T", instrument, covariates="x + region", weights="w", cluster="year", **options)
    found, cov = arm_means(study)
    np.testing.assert_allclose(found, means(w), rtol=1e-8)
    np.testing.assert_allclose(cov, correction * sums.T @ sums, rtol=1e-5, atol=1e-10)


@pytest.mark.parametrize("group", ["family", "site"])
def test_the_control_function_against_the_infinitesimal_jackknife(survey, group):
    """Each row's outcome is net of its group's effect, as the other rows and IV estimate it."""
    y, report, z = (survey[name].to_numpy(float) for name in ("y", "T", "z"))
    codes, f = pd.factorize(survey[group])[0], np.column_stack([1 - report, report])
    sizes = np.bincount(codes)[codes]

    def total(values):
        return np.bincount(codes, values)[codes]

    def gaps(w):
        """Return the net outcome's mean by z and T, less its mean in the first of those cells."""
        left = z - total(z) / sizes
        rest = y - report * (w @ (left * y)) / (w @ (left * report))
        net = y - (total(rest) - rest) / (sizes - 1)
        mass = np.hstack([f * (w * np.abs(left) * (z == k))[:, None] for k in (0, 1)])
        means = net @ mass / mass.sum(axis=0)
        return means[1:] - means[0]

    sums = (
        np.array([gaps(1 + 1e-5 * rows) - gaps(1 - 1e-5 * rows) for rows in np.eye(codes.max() + 1)[:, codes]]) / 2e-5
    )
    study = Study.of(survey, "y", "T", "z", covariates=f"| {group}", cluster=group).net(Netting.NEEDED)
    summary = study.moments.summary([study.column("instrument"), study.column("treatment")], 1)
    share, mean = summary.mean.reshape(4, 2).T
    slopes = linalg.block_diag(*np.column_stack([-mean / share, np.ones(4)]) / share[:, None]) * summary.scale
    np.testing.assert_allclose((mean / share - mean[0] / share[0])[1:] * summary.scale, gaps(np.ones(len(y))))
    expected = len(sums) / (len(sums) - 1) * sums.T @ sums
    np.testing.assert_allclose(summary.covariance(slopes[1:] - slopes[0]), expected, rtol=1e-5)


@pytest.mark.parametrize("instrument", ["z", "z3"])
@pytest.mark.parametrize(("digits", "tolerance"), [(0, 1e-6), (12, 0.05)], ids=["few values", "continuous"])
def test_the_inequalities_of_any_design_are_the_fast_paths(instrument, digits, tolerance):
    """They are exact where each value is a knot. Between knots a variance is that of a blend, and a mean is exact."""
    frame = fieldwork.sample(2000, seed=2).round({"y": digits})
    frame["w"] = 1 + 1e-9 * frame["w"]
    fast, general = (rate_test(Study.of(frame, "y", "T", instrument, weights=w), "ditraglia") for w in (None, "w"))
    assert isinstance(general.inequalities, DesignInequalities)
    assert not isinstance(fast.inequalities, DesignInequalities)
    rates = np.array([(0, 0), (0, 0.1), (0.1, 0), (0.08, 0.15), (0.2, 0.3), (0.005, 0.33), (0.4, 0.5)])
    expected = fast.ratios(rates)
    np.testing.assert_allclose(general.ratios(rates), expected, rtol=tolerance)
    for ours, theirs, ratios in zip(general.correlations(rates), fast.correlations(rates), expected, strict=True):
        used = np.ix_(*[np.isfinite(ratios)] * 2)
        np.testing.assert_allclose(ours[used], theirs[used], atol=tolerance)
