"""Yanagi (2018)."""

from identkit.models.yanagi.declaration import declare
from identkit.models.yanagi.design import Design

__all__ = ["Design", "declare"]
