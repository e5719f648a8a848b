"""The papers' models, as declarations that use only the public language."""

from collections.abc import Callable

from identkit.core.errors import check_choice
from identkit.models import ditraglia, lewbel, ura, yanagi
from identkit.symbolic import Model

__all__ = ["ditraglia", "get", "lewbel", "names", "ura", "yanagi"]

_BUILT_IN: dict[str, Callable[[], Model]] = {
    "ditraglia": ditraglia.declare,
    "ditraglia-weak": ditraglia.declare_weak,
    "mahajan": ditraglia.declare_exogenous,
    "lewbel": lewbel.declare,
    "yanagi": yanagi.declare,
    "ura": ura.declare,
}


def names() -> tuple[str, ...]:
    """Return the names of the built-in models."""
    return tuple(_BUILT_IN)


def get(name: str) -> Model:
    """Return a built-in model by name."""
    check_choice("model", name, _BUILT_IN)
    return _BUILT_IN[name]()
