"""Solve a linear or linear-fractional program with cvxpy, and check the solver's proof.

A ratio is made linear by Charnes and Cooper's change of variables. Every row of a `Program` is
homogeneous, so that only frees the constant column and sets the divisor to 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from identkit.bounds.program import ONE, Program
from identkit.core.arrays import Array
from identkit.core.errors import SolverError

ACCURACY = 1e-7


@dataclass(frozen=True)
class Certificate:
    """A proof, by weak duality, that ``cost @ v >= bound`` whenever v is feasible.

    Feasible means ``equal @ v = 0``, ``nonnegative @ v >= 0`` and ``divisor @ v = 1``. The proof is
    that the cost is a combination of those rows, with no negative weight on an inequality.
    """

    cost: Array
    equal: sparse.csr_array
    nonnegative: sparse.csr_array
    divisor: Array
    equal_weights: Array
    nonnegative_weights: Array
    bound: float

    def error(self) -> float:
        """Return how far the proof is from exact, relative to the cost. It uses no solver."""
        combined = self.equal.T @ self.equal_weights + self.nonnegative.T @ self.nonnegative_weights
        gap = np.abs(self.cost - combined - self.bound * self.divisor).max()
        return float(max(gap, -self.nonnegative_weights.min(initial=0)) / (np.abs(self.cost).max() or 1))


@dataclass(frozen=True)
class Optimum:
    """One end of the identified set."""

    attained: float
    """The target at `point`."""
    outer: float
    """No feasible point is beyond this."""
    point: Array | None
    certificate: Certificate | None = None


def minimize(program: Program, cost: Array) -> Optimum | None:
    """Minimise ``cost @ v / (divisor @ v)`` over a program with no products; None if it is infeasible."""
    import cvxpy as cp

    inequalities = _with_limits(program)
    unit = float(np.abs(cost).max()) or 1.0
    v = cp.Variable(len(cost))
    constraints = [program.equal @ v == 0, inequalities @ v >= 0, program.divisor @ v == 1]
    problem = cp.Problem(cp.Minimize(cost / unit @ v), constraints)
    tolerances = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    try:
        problem.solve(solver=cp.HIGHS, **tolerances)
        if problem.status == cp.settings.INFEASIBLE_OR_UNBOUNDED:
            problem.solve(solver=cp.HIGHS, presolve="off", **tolerances)
    except cp.SolverError as error:
        raise SolverError(f"The LP solver failed ({error}). Rescale the outcome, or use fewer bins.") from error
    if problem.status == cp.INFEASIBLE:
        return None
    if problem.status == cp.UNBOUNDED:
        return Optimum(-np.inf, -np.inf, None)
    if problem.status != cp.OPTIMAL:
        raise SolverError(f"The LP solver stopped as {problem.status!r}. Rescale the outcome, or use fewer bins.")

    point = v.value / v.value[ONE]
    equal, nonnegative, normal = (unit * np.asarray(constraint.dual_value) for constraint in constraints)
    certificate = Certificate(cost, program.equal, inequalities, program.divisor, -equal, nonnegative, -float(normal))
    attained = float(cost @ point / (program.divisor @ point))
    gap = abs(attained - certificate.bound) / max(unit, abs(attained))
    if max(program.violation(point), certificate.error(), gap) > ACCURACY:
        raise SolverError("The LP solver's answer failed its check. Centre and rescale the outcome, and retry.")
    return Optimum(attained, min(certificate.bound, attained), point, certificate)


def _with_limits(program: Program) -> sparse.csr_array:
    """Return the inequality rows, with the variables' limits written as homogeneous rows too."""
    width = len(program.lower)
    identity, constant = (
        sparse.eye_array(width, format="csr"),
        sparse.eye_array(1, width, k=ONE, format="csr"),
    )
    low = np.flatnonzero(np.isfinite(program.lower))
    high = np.flatnonzero(np.isfinite(program.upper) & (np.arange(width) > program.states))  # Masses sum to 1.
    above = identity[low] - sparse.csr_array(program.lower[low, None]) @ constant
    below = sparse.csr_array(program.upper[high, None]) @ constant - identity[high]
    return sparse.vstack([program.nonnegative, above, below], format="csr")
