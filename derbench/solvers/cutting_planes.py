"""The top of a concave function of a few variables, from its tangent planes (Kelley's method).

The planes form a small linear program. Adding one spoils only feasibility, so a few steps of the
dual simplex method restore the top, at a thousandth of the cost of calling a general solver.
"""

from typing import NamedTuple

import numpy as np

from derbench.model.arrays import Floats
from derbench.solvers.market import compiled, kernel


class Roof(NamedTuple):
    """Constraints `rows @ (x, height) <= limits`, and their highest point, `top`.

    Column j of `edges` leads from `top` across the j-th of the constraints that meet there.
    """

    rows: Floats
    limits: Floats
    top: Floats
    edges: Floats


@compiled
def flat_roof(low: Floats, high: Floats, height: float, planes: int) -> Roof:
    """A box with a known upper bound, and room for `planes` tangent planes."""
    size = len(low)
    rows, limits = np.zeros((2 * size + planes, size + 1)), np.zeros(2 * size + planes)
    top, edges = np.zeros(size + 1), np.zeros((size + 1, size + 1))
    for i in range(size):
        rows[2 * i, i], limits[2 * i] = 1.0, high[i]
        rows[2 * i + 1, i], limits[2 * i + 1] = -1.0, -low[i]
        top[i], edges[i, i] = high[i], 1.0
    top[size], edges[size, size] = height, 1.0
    return Roof(rows, limits, top, edges)


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _pivot(roof: Roof, row: Floats, excess: float) -> None:
    """Move the top onto a violated constraint, along the edge that loses the least height."""
    edges, height = roof.edges, len(roof.top) - 1
    leaving, least_loss, pace = -1, np.inf, 0.0
    for j in range(len(row)):
        along = _dot(row, edges[:, j])
        if along > 1e-9:
            loss = max(edges[height, j], 0.0) / along
            if loss < least_loss or (loss == least_loss and along > pace):
                leaving, least_loss, pace = j, loss, along
    if leaving < 0:
        return
    for i in range(len(row)):
        edges[i, leaving] /= pace
        roof.top[i] -= excess * edges[i, leaving]
    for j in range(len(row)):
        along = _dot(row, edges[:, j]) if j != leaving else 0.0
        for i in range(len(row)):
            edges[i, j] -= along * edges[i, leaving]


@kernel
def add_plane(
    roof: Roof, index: int, point: Floats, value: float, slopes: Floats, tolerance: float
) -> None:
    """Add tangent plane number `index`, and lower the top to the new highest point."""
    size = len(point)
    count = 2 * size + index + 1
    for i in range(size):
        roof.rows[count - 1, i] = -slopes[i]
    roof.rows[count - 1, size] = 1.0
    roof.limits[count - 1] = value - _dot(slopes, point)
    for _ in range(20 * (size + 1)):
        worst, excess = 0, 0.0
        for row in range(count):
            over = _dot(roof.rows[row], roof.top) - roof.limits[row]
            if over > excess:
                worst, excess = row, over
        if excess <= tolerance:
            return
        _pivot(roof, roof.rows[worst], excess)
