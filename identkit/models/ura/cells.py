"""The table of cells that Ura's bounds and confidence sets work from, adjusted for any covariates."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identkit.core.arrays import Array
from identkit.core.errors import OptionError, suggest
from identkit.data.columns import Coded, combine
from identkit.findings.controls import NotApplicable
from identkit.findings.study import Study
from identkit.models.ura.bounds import cell_densities
from identkit.models.ura.inference import Effects, cell_effects
from identkit.moments.bins import binned, default_bins
from identkit.moments.summary import Summary, summarize
from identkit.numeric.linear import ZERO
from identkit.numeric.propensity import Adjusted

MAX_CELLS = 100_000
MAX_POOLED_CELLS = 256
_CLEAR = 3.09  # A first stage of the wrong sign has a t-ratio above this in one sample of a thousand, at most.


@dataclass(frozen=True)
class Table(ABC):
    """Cells by covariates, instrument, report and the rest, with z = 1 the value that encourages treatment."""

    study: Study
    use_report: bool
    use_measurements: bool

    @cached_property
    def _binned(self) -> list[Coded]:
        sample = self.study.sample
        bins, mass = self.study.options.bins or default_bins(sample.n), sample.sampling.mass
        extra = sample.measurements.items() if self.use_measurements else ()
        coded = [
            item if isinstance(item, Coded) else binned(name, item, max(2, bins // 2), mass) for name, item in extra
        ]
        return [binned("outcome", self.study.outcome, bins, mass), *coded]

    @cached_property
    def _rest(self) -> Coded:
        return combine(self._binned, self.study.sample.sampling.rows)

    @property
    @abstractmethod
    def _as_coded(self) -> tuple[Array, Array]:
        """The effects of the instrument, as coded, on the standardized outcome and the report; and their covariance."""

    @property
    @abstractmethod
    def scale(self) -> float:
        """The unit of the standardized outcome."""

    @property
    @abstractmethod
    def counts(self) -> Array:
        """The table."""

    @abstractmethod
    def effects(self, counts: Array | None = None) -> Effects | None:
        """Return the instrument's effects, in the sample or in a part with these row counts; None if it lacks a z."""

    @cached_property
    def pushes(self) -> int:
        """The code of the value that encourages treatment. Taking it from the data makes the coding irrelevant."""
        named, labels = self.study.options.encouraged_by, self.study.binary_instrument().labels
        if named is not None and named not in labels:
            raise OptionError(
                f"encouraged_by is {named!r}, which is no value of the instrument. {suggest(named, labels)}"
            )
        return int(self._as_coded[0][1] > -ZERO) if named is None else labels.index(named)

    @property
    def is_direction_clear(self) -> bool:
        means, cov = self._as_coded
        return self.study.options.encouraged_by is not None or abs(means[1]) > _CLEAR * math.sqrt(max(cov[1, 1], 0))

    @property
    def itt(self) -> float:
        effect = (2 * self.pushes - 1) * float(self._as_coded[0][0])
        return 0.0 if abs(effect) < ZERO else effect * self.scale

    @property
    def first_stage(self) -> float:
        return (2 * self.pushes - 1) * float(self._as_coded[0][1])

    def halves(self) -> list[Effects | None]:
        """Return the effects in two random halves of the sample."""
        study, sample = self.study, self.study.sample
        keys = [study.binary_instrument().codes == self.pushes, study.column("treatment").codes, self._rest.codes]
        keys += [study.outcome, *(sample.covariates.numbers.values() if sample.covariates else ())]
        counts = 1 if sample.sampling.counts is None else sample.sampling.counts
        return [self.effects(counts * part) for part in sample.sampling.folds(keys, 2, study.options.seed).T]

    @property
    def shifts(self) -> tuple[tuple[str, float, float], ...]:
        """Each outcome bin, and the instrument's effect on the share in it with each report."""
        outcome, shares = self._binned[0], np.tensordot(*cell_densities(self.counts), 1)
        bin_of = np.zeros(self._rest.levels, dtype=int)
        bin_of[self._rest.codes] = outcome.codes
        changes = (np.bincount(bin_of, row, outcome.levels).tolist() for row in shares[1] - shares[0])
        return tuple(zip(outcome.labels, *changes, strict=True))

    @property
    def notes(self) -> list[str]:
        outcome, *extra = self._binned
        crossed = "".join(f", crossed with {item.name}" for item in extra)
        encouraging = self.study.binary_instrument().describe(self.pushes)
        return [f"It uses {outcome.levels} outcome bins{crossed}, and takes {encouraging} to encourage treatment."]


class CellTable(Table):
    """With no covariates, or within the cells of discrete ones."""

    @cached_property
    def _columns(self) -> list[Coded]:
        study = self.study
        cells = study.covariate_cells or combine([], study.sample.sampling.rows)
        if 4 * cells.levels * self._rest.levels > MAX_CELLS:
            raise NotApplicable(f"Its table would have over {MAX_CELLS:,} cells. Use fewer bins or variables.")
        return [cells, study.binary_instrument(), study.column("treatment"), self._rest]

    @cached_property
    def _whole(self) -> Summary:
        summary = summarize(self.study.outcome, self._columns, 1, self.study.sample.sampling)
        sizes = summary.counts.sum(axis=(2, 3))
        if not sizes.all():
            raise NotApplicable(
                f"The instrument does not vary where {self._columns[0].describe(int(np.argmin(sizes.min(axis=1))))}. "
                'Merge that cell with another, drop its rows, or use adjust="pooled".'
            )
        return summary

    @property
    def known(self) -> float | None:
        """The chance of the instrument's second value, if it was given."""
        value = self.study.options.propensity
        return value if isinstance(value, float) else None

    @cached_property
    def _as_coded(self) -> tuple[Array, Array]:
        report = np.indices(self._whole.counts[:, 0].shape)[1].reshape(1, -1)
        return cell_effects(self._whole, self.known).contrast(report)

    @property
    def scale(self) -> float:
        return self._whole.scale

    def _oriented(self, summary: Summary) -> Summary:
        return summary.recode(1, [1 - self.pushes, self.pushes]).recode(2, [0, int(self.use_report)])

    @cached_property
    def summary(self) -> Summary:
        return self._oriented(self._whole)

    @property
    def counts(self) -> Array:
        return self.summary.counts

    def effects(self, counts: Array | None = None) -> Effects | None:
        summary, sampling = self.summary, self.study.sample.sampling
        if counts is not None:
            keep, units = counts > 0, (summary.centre, summary.scale)
            if not keep.any():
                return None
            columns = [replace(column, codes=column.codes[keep]) for column in self._columns]
            part = replace(sampling, counts=counts).subset(keep)
            summary = self._oriented(summarize(self.study.outcome[keep], columns, 1, part, units))
        known = self.known if self.known is None or self.pushes else 1 - self.known
        return cell_effects(summary, known) if summary.counts.sum(axis=(2, 3)).all() else None


class PooledTable(Table):
    """The distributions that the two values of the instrument would give if each had everyone's covariates."""

    @property
    def _as_coded(self) -> tuple[Array, Array]:
        forms = self.study.reweighting.reduced_forms
        return forms.effects[:, 0], forms.cov

    @property
    def scale(self) -> float:
        return self.study.reweighting.scale

    @cached_property
    def _adjusted(self) -> Adjusted:
        size = self._rest.levels * (1 + self.use_report)
        if size > MAX_POOLED_CELLS:
            raise NotApplicable(f"With pooled covariates it takes up to {MAX_POOLED_CELLS} cells. Use fewer bins.")
        cell = self._rest.codes + self._rest.levels * self.use_report * self.study.column("treatment").codes.astype(int)
        return self.study.reweighting.adjust(np.equal.outer(cell, range(size)))

    @cached_property
    def counts(self) -> Array:
        sampling = self.study.sample.sampling
        densities = np.tensordot(sampling.shares, self._adjusted.scores[..., 1:], 1).clip(0)
        sizes = np.bincount(self.study.binary_instrument().codes, sampling.shares) * sampling.n
        table = (densities * sizes[:, None]).reshape(1, 2, 1 + self.use_report, -1)
        return table if self.pushes else table[:, ::-1]

    def effects(self, counts: Array | None = None) -> Effects | None:
        sampling, keep = self.study.sample.sampling, np.ones(self.study.sample.sampling.rows, dtype=bool)
        if counts is not None:
            keep = counts > 0
            sampling = replace(sampling, counts=counts).subset(keep)
        part = Adjusted(self._adjusted.scores[keep], self._adjusted.correction[keep], self._adjusted.propensity[keep])
        means, influence = part.effects(sampling.shares)
        means, cov = (2 * self.pushes - 1) * means, sampling.covariance(influence)

        def contrast(functions: Array) -> tuple[Array, Array]:
            mix = np.block(
                [[np.ones((1, 1)), np.zeros((1, functions.shape[1]))], [np.zeros((len(functions), 1)), functions]]
            )
            return mix @ means, mix @ cov @ mix.T

        return Effects(means[1:], np.diag(cov)[1:] > 0, contrast)

    @property
    def notes(self) -> list[str]:
        pooled = "Its distance is between the adjusted distributions, so the bounds are valid and may not be sharp."
        return [*super().notes, *self.study.reweighting.notes, pooled]


def table_for(study: Study, use_report: bool, use_measurements: bool) -> Table:
    """Return a study's table, made once."""
    key = use_report, use_measurements and bool(study.sample.measurements)
    return study.shared(key, lambda: (PooledTable if study.is_pooled else CellTable)(study, *key))
