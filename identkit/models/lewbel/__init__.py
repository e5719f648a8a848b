"""Lewbel (2007)."""

from identkit.models.lewbel.declaration import declare, declare_observed
from identkit.models.lewbel.design import Design

__all__ = ["Design", "declare", "declare_observed"]
