"""Confidence sets, and the tests that they invert."""
