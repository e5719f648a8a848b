"""The findings of all methods on one data set."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from identkit.core.display import Displayable, paragraph, strict_json, table
from identkit.core.errors import suggest
from identkit.report.finding import Finding


@dataclass(frozen=True, repr=False)
class Report(Displayable):
    """What `analyze` returns. Index it by method: ``report["iv"].estimate``."""

    n: int
    dropped_by_reason: Mapping[str, int]
    columns: Mapping[str, str]
    """The column in each role."""
    treated: str
    """The value of the treatment column that counts as treated."""
    level: float
    results: tuple[Finding, ...]
    notes: tuple[str, ...] = ()
    """Remarks on the data, which apply to all methods."""

    @property
    def dropped(self) -> int:
        """The number of rows left out."""
        return sum(self.dropped_by_reason.values())

    def __getitem__(self, method: str) -> Finding:
        found = {finding.method: finding for finding in self.results}
        if method not in found:
            raise KeyError(f"The report has no method {method!r}. {suggest(method, found)}")
        return found[method]

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.results)

    def tidy(self) -> pd.DataFrame:
        """Return one row for each method."""
        return pd.concat([finding.tidy() for finding in self.results], ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the report as strict JSON."""
        names = ("n", "dropped", "dropped_by_reason", "columns", "treated", "level", "notes")
        return strict_json({name: getattr(self, name) for name in names} | {"results": [f.to_dict() for f in self]})

    def describe_data(self) -> str:
        """Say in a sentence or two which rows and columns were used."""
        roles = "; ".join(f"{role} {name}" for role, name in self.columns.items())
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.dropped_by_reason.items())
        dropped = f", after dropping {self.dropped:,} ({reasons})" if self.dropped else ""
        return f"{self.n:,} rows{dropped}: {roles}. Treated means {self.columns['treatment']} = {self.treated}."

    def cells(self) -> tuple[list[str], list[list[str]]]:
        """Return the header and the rows of the main table, as text."""
        header = [
            "method",
            "estimand",
            "status",
            "estimate (s.e.) or bounds",
            f"{100 * self.level:g}% set",
            "alpha0",
            "alpha1",
        ]
        rows = [
            [
                finding.method,
                finding.estimand.short,
                str(finding.status),
                finding.headline,
                str(finding.confidence_set or ""),
                *(f"{finding.parameters[k]:z.3f}" if k in finding.parameters else "" for k in ("alpha0", "alpha1")),
            ]
            for finding in self.results
        ]
        return header, rows

    def summary(self) -> str:
        """Return the table, and then each method's estimand, assumptions and notes."""
        legend = (
            "The methods estimate different things, under assumptions that are not nested. "
            "alpha0 is the rate of false reports of treatment, and alpha1 the rate of unreported treatment."
        )
        parts = [paragraph(self.describe_data()), *map(paragraph, self.notes), table(*self.cells()), paragraph(legend)]
        shared = self._shared_notes()
        parts += [paragraph(f"{note} ({', '.join(methods)})", "* ") for note, methods in shared.items()]
        return "\n\n".join([*parts, *(finding.details(shared) for finding in self.results)])

    def _shared_notes(self) -> dict[str, list[str]]:
        """Return the notes that three or more methods make, with those methods."""
        made = {
            note: [f.method for f in self.results if note in f.notes] for item in self.results for note in item.notes
        }
        return {note: methods for note, methods in made.items() if len(methods) > 2}
