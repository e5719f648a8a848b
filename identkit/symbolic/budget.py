"""A limit on the time and the size of symbolic work, past which the answer is "undecided"."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from identkit.core.errors import UndecidedError
from identkit.symbolic.ratio import Ratio

MAX_TERMS = 20_000
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextmanager
def time_budget(seconds: float) -> Iterator[None]:
    """Make `check_budget` raise once `seconds` have passed."""
    token = _deadline.set(min(_deadline.get(), time.monotonic() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def check_budget(*functions: Ratio) -> None:
    """Raise `UndecidedError` if time is up, or an expression is so large that one step would be slow."""
    if time.monotonic() >= _deadline.get():
        raise UndecidedError("The time budget ran out. Allow more seconds, or simplify the model.")
    if any(function.size > MAX_TERMS for function in functions):
        raise UndecidedError(
            f"An expression grew past {MAX_TERMS:,} terms. Simplify the model, or name its rates as parameters."
        )
