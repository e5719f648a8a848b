"""A limit on the time and the size of symbolic work, past which the answer is "undecided"."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from identkit.core.errors import UndecidedError

MAX_TERMS = 50_000
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextmanager
def time_budget(seconds: float) -> Iterator[None]:
    """Make `check_budget` raise once `seconds` have passed."""
    token = _deadline.set(min(_deadline.get(), time.monotonic() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def check_budget(terms: int = 0) -> None:
    """Raise `UndecidedError` if time is up, or a polynomial has so many terms that one step could outlast it."""
    if time.monotonic() >= _deadline.get():
        raise UndecidedError("The time budget ran out. Allow more seconds, or simplify the model.")
    if terms > MAX_TERMS:
        raise UndecidedError(
            f"An expression grew past {MAX_TERMS:,} terms. Simplify the model, or name its rates as parameters."
        )
