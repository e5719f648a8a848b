"""A program that is linear but for some rows of the form ``left = scalar * right``."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from identkit.core.arrays import Array

ONE = 0
"""The column that holds the constant 1, so that every row is homogeneous."""


@dataclass(frozen=True)
class Form:
    """`size` linear forms in the program's variables, as sparse triples."""

    rows: Array
    columns: Array
    values: Array
    size: int = 1

    @staticmethod
    def variable(column: int, weight: float = 1.0) -> "Form":
        """Return a multiple of one variable."""
        return Form(np.zeros(1, dtype=int), np.array([column]), np.array([float(weight)]))

    def __add__(self, other: "Form") -> "Form":
        parts = zip((self.rows, self.columns, self.values), (other.rows, other.columns, other.values), strict=True)
        rows, columns, values = map(np.concatenate, parts)
        return Form(rows, columns, values, self.size)

    def __mul__(self, weight: float) -> "Form":
        return Form(self.rows, self.columns, self.values * weight, self.size)

    def __sub__(self, other: "Form") -> "Form":
        return self + other * -1.0

    def matrix(self, width: int) -> sparse.csr_array:
        """Return the forms as the rows of a matrix."""
        matrix = sparse.csr_array((self.values, (self.rows, self.columns)), shape=(self.size, width))
        matrix.eliminate_zeros()
        return matrix

    def single(self) -> tuple[int, float] | None:
        """Return the column and the weight if this is a multiple of one variable."""
        if self.size == 1 and len(set(self.columns.tolist())) <= 1:
            return int(self.columns[0]) if len(self.columns) else ONE, float(self.values.sum())
        return None


@dataclass(frozen=True)
class Program:
    """Variables v with ``equal @ v = 0``, ``nonnegative @ v >= 0`` and ``left @ v = v[scalars] * (right @ v)``.

    The target is ``objective @ v / (divisor @ v)``. Columns 1 to `states` are the latent masses.
    """

    lower: Array
    upper: Array
    equal: sparse.csr_array
    nonnegative: sparse.csr_array
    left: sparse.csr_array
    right: sparse.csr_array
    scalars: Array
    objective: Array
    divisor: Array
    states: int
    parameters: Mapping[str, int]
    """The column of each named parameter."""

    def value(self, point: Array) -> float:
        """Return the target at a point."""
        return float(self.objective @ point / (self.divisor @ point))

    def violation(self, point: Array) -> float:
        """Return the largest amount by which a point breaks a constraint."""
        products = self.left @ point - point[self.scalars] * (self.right @ point)
        gaps = [np.abs(self.equal @ point), -(self.nonnegative @ point), np.abs(products)]
        return float(np.concatenate([*gaps, self.lower - point, point - self.upper]).max())


class Builder:
    """Collects the variables and the rows of a `Program`."""

    def __init__(self, states: int) -> None:
        self.states = states
        self.lower, self.upper = [1.0, *[0.0] * states], [1.0] * (states + 1)
        self.equal: list[Form] = []
        self.nonnegative: list[Form] = []
        self.products: list[tuple[Form, int, Form]] = []
        self.parameters: dict[str, int] = {}

    def variable(self, lower: float = -np.inf, upper: float = np.inf) -> int:
        """Add a variable, and return its column."""
        self.lower.append(lower)
        self.upper.append(upper)
        return len(self.lower) - 1

    def equate(self, left: Form, scalar: Form, right: Form) -> None:
        """Require ``left = scalar * right``."""
        column, weight = self._scalar(scalar)
        if column == ONE:
            self.equal.append(left - right * weight)
        else:
            self.products.append((left, column, right * weight))

    def times(self, scalar: Form, right: Form) -> Form:
        """Return ``scalar * right``, with new variables for the product if it is not linear."""
        if (single := right.single()) is not None and single[0] == ONE:
            return scalar * single[1]
        column, weight = self._scalar(scalar)
        if column == ONE:
            return right * weight
        columns = np.array([self.variable() for _ in range(right.size)], dtype=int)
        product = Form(np.arange(right.size), columns, np.ones(right.size), right.size)
        self.products.append((product, column, right * weight))
        return product

    def _scalar(self, form: Form) -> tuple[int, float]:
        """Return a form as a multiple of one variable, adding that variable if need be."""
        if (single := form.single()) is None:
            single = self.variable(), 1.0
            self.equal.append(form - Form.variable(*single))
        return single

    def build(self, objective: Form, divisor: Form) -> Program:
        """Return the finished program."""
        width = len(self.lower)

        def stack(forms: list[Form]) -> sparse.csr_array:
            return sparse.vstack([sparse.csr_array((0, width)), *(form.matrix(width) for form in forms)], "csr")

        return Program(
            lower=np.array(self.lower),
            upper=np.array(self.upper),
            equal=stack(self.equal),
            nonnegative=stack(self.nonnegative),
            left=stack([left for left, _, _ in self.products]),
            right=stack([right for _, _, right in self.products]),
            scalars=np.array([column for left, column, _ in self.products for _ in range(left.size)], dtype=int),
            objective=objective.matrix(width).toarray()[0],
            divisor=divisor.matrix(width).toarray()[0],
            states=self.states,
            parameters=self.parameters,
        )
