"""Read yes and no, in a column's words or in the labels of its codes."""

from collections.abc import Sequence

from identkit.data.reading.cells import TRUTH, fold, number


def as_truths(values: Sequence[object]) -> list[float] | None:
    """Return 0 or 1 for each value, if all are ways to write no and yes."""
    words = {fold(value) for value in values}
    if words & {"t", "f"} and words & {"y", "n"}:  # These are more likely the initials of categories.
        return None
    truths = [TRUTH.get(fold(value), number(value)) for value in values]
    return [float(truth == 1) for truth in truths] if set(truths) <= {0, 1} else None


def yes_or_no(texts: Sequence[str]) -> list[float] | None:
    """Return 0 or 1 for each text, if all are ways to write no and yes, and some is a word."""
    return as_truths(texts) if any(fold(text) in TRUTH for text in texts) else None
