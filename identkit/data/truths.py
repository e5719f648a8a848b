"""Read yes and no, in a column's words or in the labels of its codes."""

import re
from collections.abc import Sequence

from identkit.data.reading.cells import TRUTH, fold, number

_DRESSED = re.compile(r"(?:[(\[]?(?:\d+ ?[)\].:=-]?|[a-z][)\].]) ?)?(yes|no)(?:(?:[,:;./!]| [-–(/]).*|( .*))?")


def answer(label: object, is_paired: bool = False) -> int | None:
    """Return 1 or 0 for a label that says yes or no, as ``5.no``, ``(1) Yes`` and ``Yes, enrolled`` do.

    ``No insurance`` may name a treatment. It is an answer only if it `is_paired` with one that starts with yes.
    """
    found = _DRESSED.fullmatch(fold(label))
    return TRUTH[found[1]] if found and (is_paired or not found[2]) else None


def as_truths(values: Sequence[object], are_labels: bool = False) -> list[float] | None:
    """Return 0 or 1 for each value, if all are ways to write no and yes.

    Cells may spell one answer in several ways. Labels may not: a bare 0 beside a No is another answer, or none.
    """
    words = {fold(value) for value in values}
    if words & {"t", "f"} and words & {"y", "n"}:  # These are more likely the initials of categories.
        return None
    truths = [TRUTH.get(fold(value), number(value)) for value in values]
    if are_labels:
        is_paired = any(answer(value, is_paired=True) == 1 for value in values)
        truths = [
            answer(value, is_paired) if truth is None else truth for value, truth in zip(values, truths, strict=True)
        ]
    if not set(truths) <= {0, 1} or (are_labels and len(set(truths)) < len(words)):
        return None
    return [float(truth == 1) for truth in truths]


def is_reversed(pair: Sequence[str]) -> bool:
    """Whether the first of two labels says yes, or the second says no."""
    return answer(pair[0]) == 1 or answer(pair[1]) == 0


def is_word(label: object) -> bool:
    """Whether a label is a word for yes or no."""
    return fold(label) in TRUTH or answer(label) is not None or answer(label, is_paired=True) == 1


def yes_or_no(labels: Sequence[str]) -> list[float] | None:
    """Return 0 or 1 for each label, if they are ways to write no and yes, and some is a word."""
    return as_truths(labels, are_labels=True) if any(map(is_word, labels)) else None
