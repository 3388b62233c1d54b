"""Choosing a solver. Each is imported when first used, since both are slow to load."""

from collections.abc import Callable
from typing import Literal

from derbench.solvers.problem import Plan, Problem

SolverName = Literal["auto", "cvxpy"]
Solver = Callable[[Problem], Plan]


def solver_named(name: SolverName) -> Solver:
    """`auto` is the exact solver, with cvxpy behind it for a search that fails to converge."""
    if name == "cvxpy":
        from derbench.solvers import convex

        return convex.solve

    from derbench.solvers import exact

    def solve(problem: Problem) -> Plan:
        plan = exact.solve(problem)
        return plan if plan.is_optimal else solver_named("cvxpy")(problem)

    return solve
