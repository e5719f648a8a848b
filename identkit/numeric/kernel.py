"""Turn exact rational functions into NumPy code, with exact Jacobians."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from identkit.core.arrays import Array
from identkit.symbolic.ratio import Ratio
from identkit.symbolic.straight_line import StraightLine, python_source


class Kernel:
    """A vector of functions of numbered unknowns. Leading axes of the argument are a batch."""

    def __init__(self, functions: Iterable[Ratio], arguments: Sequence[int]) -> None:
        self.functions, self.arguments = tuple(functions), tuple(arguments)
        self._nonzero = [row for row, function in enumerate(self.functions) if function]

    @cached_property
    def generated(self) -> Callable[..., list[Any]]:
        """The generated function of the nonzero entries. Its source holds no name that a user chose."""
        program = StraightLine(self.arguments)
        outputs = [program.add(self.functions[row]) for row in self._nonzero]
        return sp.lambdify(
            list(program.inputs.values()),
            outputs,
            modules=[{}],  # Only arithmetic is generated, so it takes floats and arrays alike.
            printer=python_source,
            cse=lambda expressions: (program.steps, expressions),
            use_imps=False,
            docstring_limit=0,
        )

    def __call__(self, x: Array) -> Array:
        out = np.zeros((len(self.functions), *x.shape[:-1]), dtype=x.dtype)
        if x.ndim == 1:
            try:  # Python's own numbers are several times faster than NumPy's scalars.
                out[self._nonzero] = self.generated(*x.tolist())
                return out
            except (ZeroDivisionError, OverflowError):
                pass
        with np.errstate(all="ignore"):
            for row, value in zip(self._nonzero, self.generated(*np.moveaxis(x, -1, 0)), strict=True):
                out[row] = value
        return np.moveaxis(out, 0, -1)

    @cached_property
    def _with_derivatives(self) -> "Kernel":
        entries = (entry for f in self.functions for entry in (f, *map(f.derivative, self.arguments)))
        return Kernel(entries, self.arguments)

    def linearize(self, x: Array) -> tuple[Array, Array]:
        """Return the values, and the Jacobian in all the arguments."""
        both = self._with_derivatives(x).reshape(*x.shape[:-1], len(self.functions), len(self.arguments) + 1)
        return both[..., 0], both[..., 1:]
