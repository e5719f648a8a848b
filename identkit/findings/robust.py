"""Choose how any declared model is tested, and how its default confidence set is made."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identkit.core.errors import REFUSALS, DeclarationError
from identkit.findings.forecast import FORECAST
from identkit.findings.problem import Problem, check_boundable
from identkit.inference.faces import Faces
from identkit.inference.inversion import Inversion
from identkit.inference.projection import Projection
from identkit.inference.sets import ConfidenceSet
from identkit.moments.bins import default_bins
from identkit.numeric.hypothesis import HypothesisTest
from identkit.symbolic import Model
from identkit.symbolic.derivation.system import derive

WALD_ONLY = (
    "Only a Wald interval is in reach for this model. It ignores the inequalities, and fails if identification is weak."
)
MAX_CELLS, MAX_RATES, MAX_TYPES = 600, 8, 3000
_ROWS_A_CELL = 15
_SEARCHED = 2  # The score set searches over this many rates, and leaves the ranges of any others out.
_ON_INEQUALITIES = 0.1  # Of the error probability, where a program adds its inequalities to a score set.


@dataclass(frozen=True)
class Robust:
    """The score set allows for any weakness in a few rates. A program takes every inequality, and any target."""

    problem: Problem
    chosen_bins: int | None = None

    @cached_property
    def bins(self) -> int | None:
        """The outcome's bins: by default a few, and fewer if that leaves the cells thin or many."""
        if self.problem.model.order != 1 or self.chosen_bins is not None:
            return self.chosen_bins
        n = self.problem.moments.sample.n
        most = min(MAX_CELLS, n // _ROWS_A_CELL) // (2 * math.prod(c.levels for c in self.problem.columns))
        return max(min(default_bins(n), most), 1)

    def _faces_of(self, model: Model) -> Faces:
        """Use fewer bins, unless the user chose them, until the program is small enough."""
        check_boundable(model)
        if FORECAST in model.observed:
            raise DeclarationError("Its form for covariates has no program.")
        bins = self.bins
        while True:
            try:
                return self._faces_in(model, bins)
            except DeclarationError:
                if bins is None or bins == 1 or self.chosen_bins is not None:
                    raise
                bins //= 2

    def _faces_in(self, model: Model, bins: int | None) -> Faces:
        moments, columns = self.problem.moments, self.problem.columns
        size = math.prod(column.levels for column in columns)
        if model.outcome is not None:
            size *= 2 * bins if bins else len(np.unique(moments.outcome))  # type: ignore[arg-type]
        _check(size, MAX_CELLS, "cells")
        observed = moments.noisy_distribution(columns, bins, with_outcome=model.outcome is not None)
        faces = Faces(model, observed, moments.sample.n, moments.reference)
        _check(faces.free.rates, MAX_RATES, "unknown rates")
        _check(faces.free.program.states, MAX_TYPES if faces.free.is_convex else MAX_TYPES // 20, "latent types")
        return faces

    @cached_property
    def _faces(self) -> Faces | Exception:
        try:
            return self._faces_of(self.problem.model)
        except REFUSALS as error:
            return error

    @cached_property
    def _score(self) -> Projection | Exception:
        problem = self.problem
        try:
            return Projection(problem.model, problem.padded, "score", reference=problem.moments.reference)
        except REFUSALS as error:
            return error

    @cached_property
    def _engines(self) -> tuple[Projection | None, Faces | None]:
        faces = self._faces if isinstance(self._faces, Faces) else None
        score = self._score if isinstance(self._score, Projection) else None
        if faces is None or (score is not None and not faces.free.is_convex and self._has_few_rates):
            return score, faces  # Its search is slow, and may never be needed.
        if not faces.is_solvable:
            return score, None
        return score if faces.free.is_convex else None, faces

    @property
    def _has_few_rates(self) -> bool:
        system = derive(self.problem.model)
        return sum(system.law.unknowns[index].is_probability for index in system.parameters) <= _SEARCHED

    @property
    def refusal(self) -> str | None:
        """Why there is no robust set, if there is none."""
        program = "Its program could not be solved." if isinstance(self._faces, Faces) else self._faces
        return f"{program} {self._score}" if self._engines == (None, None) else None

    @property
    def error(self) -> Exception:
        """That refusal, as the kind of error that its cause is."""
        assert isinstance(self._score, Exception)
        return type(self._score)(f"There is no confidence set for this model. {self.refusal}")

    def sets(self) -> Inversion:
        """Return the default sets of a model that has no `refusal`."""
        score, faces = self._engines
        if score is None or faces is None:
            alone = score or faces
            assert alone is not None
            return alone

        # A program with products is slow, and the score set obeys the ranges of the rates that it searches. With no
        # such rates, nothing else holds a target such as a difference of probabilities to its range.
        is_spared = not faces.free.is_convex and (score.moments.rates > 0 or self.problem.model.outcome is not None)

        def both(level: float) -> ConfidenceSet:
            spent = _ON_INEQUALITIES * (1 - level)
            found = score(level + spent)
            if (is_spared and found.is_bounded) or not faces.is_solvable:
                return replace(found, level=level)
            if not all(math.isfinite(end) and faces.holds(end, 1 - spent) for piece in found.pieces for end in piece):
                return found.intersection(faces(1 - spent), level)
            return replace(found, level=level)

        return both

    @property
    def _tester(self) -> Projection | Faces | None:
        score, faces = self._engines
        return faces if faces is not None and (score is None or faces.free.is_convex) else score

    def assumptions(self) -> HypothesisTest | None:
        """Test the assumptions; None if that is out of reach, or they imply nothing."""
        engine = self._tester
        return None if engine is None else engine.assumptions()

    def conflict(self, size: float) -> tuple[str, ...]:
        """Return assumptions that the test rejects together, dropping each that it does not need."""
        needed = self.problem.model
        for label in needed.labels if isinstance(self._tester, Faces) else ():
            try:
                if self._faces_of(needed.without(label)).assumptions().p_value < size:
                    needed = needed.without(label)
            except REFUSALS:
                continue
        return needed.labels

    def corrected(self, plug_in: tuple[float, float] | None) -> tuple[float, float] | None:
        """Return half-median-unbiased bounds; None if they are out of reach."""
        faces = self._faces
        return faces.corrected(plug_in) if isinstance(faces, Faces) and faces.is_solvable else None


def _check(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise DeclarationError(f"It has {count:,} {what}, and the limit for a set is {limit:,}. Use fewer values.")
