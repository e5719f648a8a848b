import numpy as np

from identkit.data.columns import Coded
from identkit.moments.summary import CHUNK, summarize


def test_summaries_give_the_row_level_means_and_covariances():
    rng = np.random.default_rng(0)
    n = 2 * CHUNK + 17
    y, a, b = 5 + rng.gamma(2, size=n), rng.integers(3, size=n), rng.integers(2, size=n)
    summary = summarize(y, [Coded("a", a, ("0", "1", "2")), Coded("b", b, ("0", "1"))], 3).keep([1], 2).raw()
    features = np.array([(b == cell) * y**power for cell in (0, 1) for power in range(3)])
    np.testing.assert_allclose(summary.mean.ravel(), features.mean(axis=1))
    np.testing.assert_allclose(summary.covariance(np.eye(6)), np.cov(features, bias=True) / n)
