"""Exact rational functions, and elimination among them. Nothing here knows of models."""
