"""Warn of values that are used as data, and look like the lack of an answer or a slip in typing one."""

import re
import shlex
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from identkit.data.columns import FEW_VALUES, distinct, label, shown_values, value_labels
from identkit.data.reading.cells import NA_WORDS, TRUTH, code_key, fold, is_number, number
from identkit.data.reading.values import is_text
from identkit.data.sentinels import sentinels
from identkit.data.truths import answer, is_reversed, is_word, yes_or_no

_NO_ANSWER = re.compile(
    r"\b(?:refus(?:ed|al)|declined? to|(?:do not|does not|don['’]?t|doesn['’]?t) (?:know|remember)|dk|unknown|not known"
    r"|not in universe|niu|not applicable|inapplicable|no (?:answer|response)|non-?response|prefer not"
    r"|not (?:ascertained|answered|asked|stated|reported)|missing|(?:valid|legitimate) skip)\b"
)
_NO_ANSWER_LABELS = {"na", "n/a", "iap", "blank", "skipped"}
_PROBE = 10_000
_SHOWN = 9


def answer_warnings(columns: Iterable[pd.Series]) -> list[str]:
    """Return a warning for each column that has such values."""
    return [_warning(column.name, found) for column in columns if (found := _non_answers(column))]


def name_warnings(columns: Iterable[pd.Series]) -> list[str]:
    """Do the same for columns of identifiers, in which any code may be a name, and only NA is in doubt."""
    warnings = []
    for column in filter(is_text, columns):
        if words := sorted(filter(_is_na_word, distinct(column, "column")[1]), key=str):
            warnings.append(_warning(column.name, [(word, f'"{word}"') for word in words]))
    return warnings


def scale_warnings(columns: Iterable[pd.Series]) -> list[str]:
    """Return a warning for each column that is used as numbers, where its labelled codes may run the wrong way."""
    warnings = []
    for column in filter(value_labels, columns):
        if column.iloc[:_PROBE].nunique() > FEW_VALUES:
            continue
        values = sorted(distinct(column, "column")[1], key=lambda value: number(value) or 0)
        shown = shown_values(column, values) if len(values) <= FEW_VALUES else []
        truths = [TRUTH.get(fold(text), answer(text, is_paired=True)) for text in shown if is_word(text)]
        is_dummy = list(map(number, values)) == [0, 1] and not is_reversed(shown)
        is_pair = len(shown) == 2 and not is_dummy and not all(map(is_number, shown))
        if (is_pair or (1, 0) in pairwise(truths)) and yes_or_no(shown) is None:
            pairs = ", ".join(f'{label(value)} ("{text}")' for value, text in zip(values, shown, strict=True))
            warnings.append(
                f"Warning: {column.name} is used as its codes, {pairs}, which set the effect's sign. For the share "
                f"with one answer, give a comparison such as '{column.name} == {shown[0]}'."
            )
    return warnings


def spelling_warnings(columns: Iterable[pd.Series]) -> list[str]:
    """Return a warning for each column with two names that differ only in a closing mark."""
    warnings = []
    for column in filter(is_text, columns):
        words = sorted(value for value in distinct(column, "column")[1] if isinstance(value, str))
        marked = [word for word in words if word.endswith((".", ",", ";")) and number(word) is None]
        known = {fold(word): word for word in words} if marked else {}
        if twin := next((word for word in marked if fold(word[:-1]) in known), None):
            warnings.append(
                f'Warning: {column.name} has both "{known[fold(twin[:-1])]}" and "{twin}", which count as two. '
                "If they are one, correct the data."
            )
    return warnings


def _warning(name: object, found: list[tuple[object, str]]) -> str:
    shown, values = ", ".join(text for _, text in found[:_SHOWN]), [label(value) for value, _ in found[:_SHOWN]]
    flag = ",".join(f'"{value}"' if "," in value else value for value in values)
    return (
        f"Warning: {name} has {shown}, which may mean no answer and is used as data. To drop those rows, give "
        f"read_options={ {'missing': {str(name): values}} }, or --missing {shlex.quote(f'{name}={flag}')}."
    )


def _is_na_word(value: object) -> bool:
    return isinstance(value, str) and value.lower() in NA_WORDS


def _non_answers(column: pd.Series) -> list[tuple[object, str]]:
    """Return each suspect value, and how to show it."""
    named = value_labels(column)
    if not named and not is_text(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan) if column.dtype.kind in "iuf" else np.empty(0)
        return [(value, label(value)) for value in sentinels(numbers)]
    found: list[tuple[object, str]] = []
    unlabelled = []
    for value in sorted(distinct(column, "column")[1], key=str):
        text = named.get(code_key(value))
        if text is not None and (_NO_ANSWER.search(fold(text)) or fold(text) in _NO_ANSWER_LABELS):
            found.append((value, f'{label(value)} ("{text}")'))
        elif text is None and isinstance(value, str) and _NO_ANSWER.search(fold(value)) and fold(value) != "dk":
            found.append((value, f'"{value}"'))  # As a value, DK is more likely Denmark.
        elif text is None and _is_na_word(value):
            found.append((value, f'"{value}"'))
        elif (parsed := number(value)) is not None:
            unlabelled.append(parsed)
    return found + [(value, label(value)) for value in sentinels(np.array(unlabelled)) if value not in named]
