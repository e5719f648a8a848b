"""The table of cells that Ura's bounds and confidence sets work from."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identkit.core.arrays import Array
from identkit.core.errors import OptionError, suggest
from identkit.data.bins import binned, default_bins
from identkit.data.columns import Coded, combine
from identkit.data.summary import Summary, summarize
from identkit.methods.study import NotApplicable, Study
from identkit.models.ura.inference import contrasts
from identkit.numeric.linear import ZERO

MAX_CELLS = 100_000
_CLEAR = 3.09  # A first stage of the wrong sign has a t-ratio above this in one sample of a thousand, at most.


@dataclass(frozen=True)
class Table:
    """Cells by covariates, instrument, report and the rest, with z = 1 the value that encourages treatment."""

    study: Study
    use_report: bool
    use_measurements: bool

    @cached_property
    def _outcome_and_measurements(self) -> list[Coded]:
        study = self.study
        bins = study.options.bins or default_bins(study.sample.n)
        extra = study.sample.measurements.items() if self.use_measurements else ()
        coded = [item if isinstance(item, Coded) else binned(name, item, max(2, bins // 2)) for name, item in extra]
        return [binned("outcome", study.outcome, bins), *coded]

    @cached_property
    def _columns(self) -> list[Coded]:
        study = self.study
        instrument, cells = study.binary_instrument(), study.covariate_cells
        rest = combine(self._outcome_and_measurements, study.sample.n)
        if 4 * cells.levels * rest.levels > MAX_CELLS:
            raise NotApplicable(f"Its table would have over {MAX_CELLS:,} cells. Use fewer bins or variables.")
        return [cells, instrument, study.column("treatment"), rest]

    @cached_property
    def _as_coded(self) -> Summary:
        summary = summarize(self.study.outcome, self._columns, 1)
        sizes = summary.counts.sum(axis=(2, 3))
        if not sizes.all():
            raise NotApplicable(
                f"The instrument does not vary where {self._columns[0].describe(int(np.argmin(sizes.min(axis=1))))}. "
                "Merge that cell with another, or drop its rows."
            )
        return summary

    @cached_property
    def _effects(self) -> tuple[Array, Array]:
        """The effects of the instrument, as coded, on the standardized outcome and on the report."""
        summary = _merged(self._as_coded)
        functions = np.zeros((2, len(summary.counts), summary.shape[2], 2))
        functions[0, ..., 1], functions[1, :, summary.shape[2] // 2 :, 0] = 1, 1
        return contrasts(summary, functions, self.study.options.propensity)

    @cached_property
    def pushes(self) -> int:
        """The code of the value that encourages treatment. Taking it from the data makes the coding irrelevant."""
        named, labels = self.study.options.encouraged_by, self.study.binary_instrument().labels
        if named is not None and named not in labels:
            raise OptionError(
                f"encouraged_by is {named!r}, which is no value of the instrument. {suggest(named, labels)}"
            )
        return int(self._effects[0][1] > -ZERO) if named is None else labels.index(named)

    @property
    def is_direction_clear(self) -> bool:
        means, cov = self._effects
        return self.study.options.encouraged_by is not None or abs(means[1]) > _CLEAR * math.sqrt(max(cov[1, 1], 0))

    @property
    def itt(self) -> float:
        effect = (2 * self.pushes - 1) * float(self._effects[0][0])
        return 0.0 if abs(effect) < ZERO else effect * self._as_coded.scale

    @property
    def first_stage(self) -> float:
        return (2 * self.pushes - 1) * float(self._effects[0][1])

    @property
    def propensity(self) -> float | None:
        """The known chance of the encouraging value, if there is one."""
        known = self.study.options.propensity
        return known if known is None or self.pushes else 1 - known

    def _oriented(self, summary: Summary) -> Summary:
        sums = summary.sums if self.pushes else summary.sums[:, ::-1]
        return replace(summary, sums=sums if self.use_report else sums.sum(axis=2, keepdims=True))

    @cached_property
    def summary(self) -> Summary:
        return self._oriented(self._as_coded)

    @property
    def counts(self) -> Array:
        return self.summary.counts

    @property
    def merged(self) -> Summary:
        """The summary with the report and the rest as one axis."""
        return _merged(self.summary)

    def halves(self) -> list[Summary]:
        """Split the rows at random, in a way that does not depend on their order, and summarize each half."""
        cells, instrument, treatment, rest = (column.codes for column in self._columns)
        order = np.lexsort([self.study.outcome, rest, treatment, instrument == self.pushes, cells])
        half = np.empty(len(order), dtype=np.uint8)
        half[order] = np.random.default_rng(self.study.options.seed).permutation(len(order)) % 2
        both = summarize(self.study.outcome, [Coded("half", half, ("first", "second")), *self._columns], 1)
        return [_merged(self._oriented(replace(both, sums=sums))) for sums in both.sums]

    @property
    def note(self) -> str:
        outcome, *extra = self._outcome_and_measurements
        crossed = "".join(f", crossed with {item.name}" for item in extra)
        encouraging = self._columns[1].describe(self.pushes)
        return f"It uses {outcome.levels} outcome bins{crossed}, and takes {encouraging} to encourage treatment."


def _merged(summary: Summary) -> Summary:
    return replace(summary, sums=summary.sums.reshape(*summary.shape[:2], -1, summary.sums.shape[-1]))
