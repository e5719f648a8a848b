"""DiTraglia and García-Jimeno (2017), and the exogenous case of Mahajan (2006)."""

from identkit.models.ditraglia.declaration import declare, declare_exogenous, declare_weak
from identkit.models.ditraglia.design import Design

__all__ = ["Design", "declare", "declare_exogenous", "declare_weak"]
