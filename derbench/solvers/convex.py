"""The same problem in cvxpy: the cross-check on the exact solver, and the bound for any tariff."""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from derbench.errors import RunError
from derbench.model.arrays import Floats
from derbench.model.battery import Battery
from derbench.model.demand import Demand
from derbench.solvers.per_unit import base_kw, battery_per_unit
from derbench.solvers.problem import Plan, Problem

LONGEST_CACHED = 1000


class Dispatch:
    """The battery's and the devices' variables and limits. Data may be arrays or parameters.

    As in the paper, charging and discharging at once is not ruled out. It never pays while prices
    are not negative.
    """

    def __init__(
        self, battery: Battery, demand: Demand, step_hours: float, load_kw: Any, cost_per_hour: Any
    ) -> None:
        steps = load_kw.shape[0]
        self.battery = battery
        self.step_hours = step_hours
        self.charge_kw = cp.Variable(steps, nonneg=True)
        self.discharge_kw = cp.Variable(steps, nonneg=True)
        self.soc_kwh = cp.Variable(steps)
        self.change_kwh = step_hours * (
            battery.charge_efficiency * self.charge_kw
            - self.discharge_kw / battery.discharge_efficiency
        )
        self.constraints = [
            self.charge_kw <= battery.charge_kw,
            self.discharge_kw <= battery.discharge_kw,
            self.soc_kwh >= battery.reserve_kwh,
            self.soc_kwh <= battery.capacity_kwh,
        ]
        self.wear_cost = battery.wear_per_kwh * step_hours * cp.sum(self.discharge_kw)
        self.utility: Any = cp.Constant(0.0)
        total: Any = np.zeros(steps)
        for device in demand.devices:
            if not device.elasticity:
                total = total + device.share
                continue
            ratio = cp.Variable(steps)
            low, high = device.ratio_range
            self.constraints += [ratio >= low, ratio <= high]
            total = total + device.share * ratio
            weight = device.share * step_hours
            self.utility += weight * (1 - 1 / device.elasticity) * (cost_per_hour @ ratio)
            self.utility += weight / (2 * device.elasticity) * (cost_per_hour @ cp.square(ratio))
        self.demand_kw = cp.multiply(load_kw, total)

    def link(self, start_kwh: Any, starts: Sequence[int] = (0,)) -> None:
        """Chain the charge from step to step, starting afresh at each of `starts`."""
        before_kwh = self.soc_kwh - self.change_kwh
        self.constraints.append(before_kwh[list(starts)] == start_kwh)
        later = np.setdiff1d(np.arange(self.soc_kwh.size), starts)
        if later.size:
            self.constraints.append(before_kwh[later] == self.soc_kwh[later - 1])

    def plan(self, value: float, base: float) -> Plan:
        """The solved schedule in kW, as the one-way battery power that gives the same charge."""
        stored_kw = values_of(self.change_kwh) / self.step_hours
        battery = self.battery
        factor = np.where(
            stored_kw > 0, 1 / battery.charge_efficiency, battery.discharge_efficiency
        )
        return Plan(base * values_of(self.demand_kw), base * stored_kw * factor, base * value)


def values_of(expression: Any) -> Floats:
    return np.asarray(expression.value, dtype=np.float64)


def optimum(program: cp.Problem, **options: Any) -> float:
    """Solve with Clarabel, or raise a `RunError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The status below says the same as the warning.
            value = program.solve(solver=cp.CLARABEL, **options)
    except cp.SolverError as error:
        raise RunError("The convex solver failed. Look for extreme sizes or prices.") from error
    if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise RunError(f"The convex solver ended as {program.status}.")
    return float(value)


class _Program:
    """A problem's shape, compiled once, with its data as parameters."""

    def __init__(
        self, battery: Battery, demand: Demand, step_hours: float, steps: int, charges: int
    ) -> None:
        self.load_kw, self.solar_kw, self.sell = (cp.Parameter(steps) for _ in range(3))
        self.cost, self.premium = (cp.Parameter(steps, nonneg=True) for _ in range(2))
        self.soc_kwh, self.end_per_kwh = cp.Parameter(), cp.Parameter()
        self.charges = [(cp.Parameter(), cp.Parameter(steps)) for _ in range(charges)]
        self.dispatch = dispatch = Dispatch(battery, demand, step_hours, self.load_kw, self.cost)
        dispatch.link(self.soc_kwh)
        net_kw = cp.Variable(steps)
        battery_kw = dispatch.charge_kw - dispatch.discharge_kw
        constraints = [net_kw == dispatch.demand_kw + battery_kw - self.solar_kw]
        payment = step_hours * (self.sell @ net_kw + self.premium @ cp.pos(net_kw))
        for price, free_kw in self.charges:
            rise_kw = cp.Variable(nonneg=True)
            constraints.append(net_kw <= free_kw + rise_kw)
            payment += price * rise_kw
        salvage = self.end_per_kwh * dispatch.soc_kwh[-1]
        objective = cp.Maximize(dispatch.utility - payment - dispatch.wear_cost + salvage)
        self.program = cp.Problem(objective, dispatch.constraints + constraints)

    def solve(self, problem: Problem) -> float:
        prices = problem.prices
        self.load_kw.value, self.solar_kw.value = problem.load_kw, problem.solar_kw
        self.cost.value = problem.load_kw * problem.reference_per_kwh
        self.sell.value = prices.sell_per_kwh
        self.premium.value = prices.buy_per_kwh - prices.sell_per_kwh
        self.soc_kwh.value, self.end_per_kwh.value = problem.soc_kwh, problem.end_per_kwh
        out_of_reach_kw = (
            problem.load_kw * problem.demand.ratio_range[1] + problem.battery.charge_kw
        )
        for m, (price, free_kw) in enumerate(self.charges):
            price.value = prices.demand_per_kw[m]
            free_kw.value = np.where(prices.windows[m], prices.paid_kw[m], out_of_reach_kw + 1)
        # Compiling for parameters takes time that grows with the square of the length.
        is_long = len(problem.load_kw) > LONGEST_CACHED
        return optimum(self.program, ignore_dpp=is_long)


_program = lru_cache(maxsize=256)(_Program)


def solve(problem: Problem) -> Plan:
    base = base_kw(problem.load_kw, problem.solar_kw)
    battery, prices = battery_per_unit(problem.battery, base), problem.prices
    shape = len(problem.load_kw), len(prices.demand_per_kw)
    program = _program(battery, problem.demand, problem.step_hours, *shape)
    per_unit = problem._replace(
        battery=battery,
        soc_kwh=problem.soc_kwh / base,
        load_kw=problem.load_kw / base,
        solar_kw=problem.solar_kw / base,
        prices=prices._replace(paid_kw=prices.paid_kw / base),
    )
    return program.dispatch.plan(program.solve(per_unit), base)
