"""Ura (2018)."""

from identkit.models.ura.declaration import declare
from identkit.models.ura.design import Design

__all__ = ["Design", "declare"]
