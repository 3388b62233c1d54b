"""Holding charge in reserve, so that a plan's peaks survive a worse day than was forecast."""

import numpy as np

from derbench.model.arrays import Bools, Floats
from derbench.solvers.market import Storage, compiled, power_kw, storage_of
from derbench.solvers.problem import Plan, Problem


def hedged_battery_kw(problem: Problem, plan: Plan, extra_kw: Floats) -> float:
    """The plan's first battery power, raised toward the charge that `extra_kw` more load needs.

    It is never raised past the plan's own peaks: a hedge must not cause what it guards against.
    """
    return _hedge(
        plan.demand_kw - problem.solar_kw,
        np.ascontiguousarray(plan.battery_kw),
        extra_kw,
        np.array(problem.prices.windows, order="C"),
        problem.prices.paid_kw,
        tuple(storage_of(problem.battery, problem.step_hours)),
        float(problem.soc_kwh),
    )


@compiled
def _hedge(
    own_kw: Floats,
    battery_kw: Floats,
    extra_kw: Floats,
    windows: Bools,
    paid_kw: Floats,
    battery: tuple[float, ...],
    soc_kwh: float,
) -> float:
    storage, steps = Storage(*battery), len(own_kw)
    caps_kw = np.full(steps, np.inf)
    for m in range(len(paid_kw)):
        peak_kw = paid_kw[m]
        for t in range(steps):
            peak_kw = max(peak_kw, own_kw[t] + battery_kw[t]) if windows[m, t] else peak_kw
        for t in range(steps):
            caps_kw[t] = min(caps_kw[t], peak_kw) if windows[m, t] else caps_kw[t]
    needed_kwh = 0.0
    for t in range(steps - 1, 0, -1):
        over_kw = min(
            max(own_kw[t] + extra_kw[t] - caps_kw[t], -storage.charge_kw), storage.discharge_kw
        )
        efficiency = 1 / storage.discharge_efficiency if over_kw > 0 else storage.charge_efficiency
        needed_kwh = max(0.0, needed_kwh + over_kw * efficiency * storage.step_hours)
    wanted_kwh = min(storage.reserve_kwh + needed_kwh, storage.capacity_kwh)
    wanted_kw = min(
        power_kw(storage, wanted_kwh - soc_kwh), caps_kw[0] - own_kw[0], storage.charge_kw
    )
    return float(max(battery_kw[0], wanted_kw))
