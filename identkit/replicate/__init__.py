"""The Monte Carlo runner, and the papers' tables."""
