"""DiTraglia and García-Jimeno's Algorithms 3.1 and 3.2, row by row, as the paper states them (with its errata).

The moments are m, the auxiliary moments are h, and Lemma 3.1's matrices join them. Where the paper
is silent it follows the product's conventions: y is centred, and shares are clipped away from 0 and 1.
"""

import numpy as np
from scipy.special import ndtri


def moments(y, T, z, a0, a1):
    """Return the t-ratios and their correlation matrix, with infinity for a dropped inequality."""
    n, s, y = len(y), 1 - a0 - a1, y - y.mean()
    m = [(z == k) * part for k in (0, 1) for part in (T - a0, 1 - T - a1)]
    corrected, absent = list(m), [False] * 4
    edge = 2 / (np.sqrt(n) * np.log(n))
    for k in (0, 1):
        here = z == k
        for t, a, applies in [(0, a1, a1 > 0), (1, 1 - a1, a0 > 0)]:
            cell = here & (t == T)
            share = np.clip(a / s * (here * (T - a0)).sum() / cell.sum(), edge, 1 - edge)
            low, high = np.quantile(y[cell], [share - 1e-12, 1 - share - 1e-12], method="inverted_cdf")
            ratio = s / a if applies else 1
            lower, upper = (
                y * here * (T - a0 - (y <= low) * cell * ratio),
                -y * here * (T - a0 - (y > high) * cell * ratio),
            )
            h_lower = (y <= low) * cell - here * (T - a0) / ratio
            h_upper = (y <= high) * cell - (1 - a0 if t == 0 else a0) / s * here * (1 - T - a1)
            corrected += [lower + ratio * low * h_lower, upper + ratio * high * h_upper]
            absent += [not applies] * 2

    w = np.array([T, y, y * T, y**2, y**2 * T, y**3])
    t1 = np.cov(y, z)[0, 1] / np.cov(T, z)[0, 1]
    f2, f3 = 1 + a0 - a1, s**2 + 6 * a0 * (1 - a1)
    psi = np.array(
        [[-t1, 1, 0, 0, 0, 0], [f2 * t1**2, 0, -2 * t1, 1, 0, 0], [-f3 * t1**3, 0, 3 * f2 * t1**2, 0, -3 * t1, 1]]
    )
    slopes = np.array([[-1, 0, 0, 0, 0, 0], [2 * f2 * t1, 0, -2, 0, 0, 0], [-3 * f3 * t1**2, 0, 6 * f2 * t1, 0, -3, 0]])
    u = psi @ w - (psi @ w).mean(axis=1, keepdims=True)
    plain, with_z = slopes @ w.mean(axis=1), slopes @ (w * z).mean(axis=1)
    M = np.array([[0, -z.mean(), 0, with_z[1]], [0, 0, -z.mean(), with_z[2]]])
    H = np.array([[-1, 0, 0, plain[0]], [0, -1, 0, plain[1]], [0, 0, -1, plain[2]], [-z.mean(), 0, 0, with_z[0]]])
    rows = np.vstack([corrected, u[1:] * z - M @ np.linalg.solve(H, np.vstack([u, u[0] * z]))])
    cov = np.cov(rows, bias=True)
    spread = np.sqrt(np.diag(cov).clip(1e-20))
    return np.where([*absent, False, False], np.inf, np.sqrt(n) * rows.mean(axis=1) / spread), cov / np.outer(
        spread, spread
    )


def p_value(y, T, z, a0, a1, draws):
    ratios, correlation = moments(y, T, z, a0, a1)
    keep = np.append(ratios[:12] <= np.sqrt(np.log(len(y))), [True, True])
    values, vectors = np.linalg.eigh(correlation[np.ix_(keep, keep)])
    xi = vectors * np.sqrt(values.clip(0)) @ vectors.T @ draws[keep]
    simulated = (np.minimum(xi[:-2], 0) ** 2).sum(axis=0) + (xi[-2:] ** 2).sum(axis=0)
    return np.mean(simulated > (np.minimum(ratios[:12], 0) ** 2).sum() + (ratios[12:] ** 2).sum())


def accepted_rates(y, T, z, draws, step, size):
    grid = np.arange(0, 1, step)
    return [(a0, a1) for a0 in grid for a1 in grid if a0 + a1 < 1 - 1e-9 and p_value(y, T, z, a0, a1, draws) >= size]


def bonferroni(y, T, z, draws, step):
    s = 1 - np.sum(accepted_rates(y, T, z, draws, step, 0.025), axis=1)
    t1 = np.cov(y, z)[0, 1] / np.cov(T, z)[0, 1]
    residual = y - y.mean() - t1 * (T - T.mean())
    error = np.sqrt(np.sum((residual * (z - z.mean())) ** 2)) / abs(np.sum(T * (z - z.mean())))
    corners = np.outer([s.min(), s.max()], t1 + np.array([1, -1]) * ndtri(0.0125) * error)
    return corners.min(), corners.max()
