"""Rows to adjusted means and their covariance. Nothing above this package depends on the study's design."""
