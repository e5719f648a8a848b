"""DiTraglia and García-Jimeno's bounds in closed form: fast paths for the compiled program."""

from identkit.core.arrays import Array


def weak_bounds(theta1: float, take_up: Array) -> tuple[float, float]:
    """Theorem 2.1: β = θ1(1 − α0 − α1), and no share who report treatment is below α0 or above 1 − α1."""
    near = theta1 * float(take_up.max() - take_up.min())
    return min(near, theta1), max(near, theta1)
