"""The only code that advances the state and keeps score."""

import math
from dataclasses import dataclass

import numpy as np

from derbench.errors import RunError
from derbench.forecasts.base import Forecaster
from derbench.forecasts.choice import forecaster_for
from derbench.model.arrays import Floats
from derbench.model.billing import Bill, bill
from derbench.model.scenario import Scenario
from derbench.protocol import Action, Controller, Observation, Period

BALANCE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Outcome:
    """One billing period's schedule and score. `soc_kwh` is the charge after each step."""

    demand_kw: Floats
    battery_kw: Floats
    soc_kwh: Floats
    net_kw: Floats
    utility: float
    bill: Bill
    salvage: float
    wear_cost: float
    clipped_kwh: float

    @property
    def surplus(self) -> float:
        return self.utility - self.bill.total + self.salvage - self.wear_cost


class Simulator:
    """One billing period of a scenario, a step at a time."""

    def __init__(
        self,
        scenario: Scenario,
        index: int,
        soc_kwh: float,
        forecaster: Forecaster,
        earlier_bills: tuple[Bill, ...] = (),
    ) -> None:
        steps = scenario.periods[index]
        carries = scenario.carry_charge and index + 1 < len(scenario.periods)
        next_rates = scenario.rates[index + 1] if carries else None
        self.period = Period(
            scenario.battery, scenario.demand, scenario.rates[index], next_rates, earlier_bills
        )
        self._forecaster = forecaster
        self._first_site_step = scenario.span.start + steps.start
        self._step_hours = scenario.site.clock.step_hours
        self._load_kw = scenario.scored.load_kw[steps]
        self._solar_kw = scenario.scored.solar_kw[steps]
        self._measured = list(zip(self._load_kw.tolist(), self._solar_kw.tolist(), strict=True))
        self._rows: list[tuple[float, float, float]] = []
        self._start_kwh = soc_kwh
        self._clipped_kw = 0.0
        self.net_kw = np.zeros(len(self._measured))
        self.soc_kwh = soc_kwh
        self.peak_kw = 0.0
        self.step = 0

    @property
    def done(self) -> bool:
        return self.step == len(self._measured)

    def observe(self) -> Observation:
        load_kw, solar_kw = self._measured[self.step]
        return Observation(
            self.step,
            load_kw,
            solar_kw,
            self.soc_kwh,
            self.peak_kw,
            self.net_kw,
            self._forecaster,
            self._first_site_step + self.step,
        )

    def advance(self, action: Action) -> Action:
        """Take the nearest action that is physically possible, and return it."""
        asked_demand_kw, asked_battery_kw = float(action.demand_kw), float(action.battery_kw)
        if not math.isfinite(asked_demand_kw + asked_battery_kw):
            when = self.period.clock.local[self.step]
            raise RunError(f"The controller's action at {when} is not finite: {action}.")
        battery = self.period.battery
        load_kw, solar_kw = self._measured[self.step]
        low, high = self.period.demand.ratio_range
        demand_kw = min(max(asked_demand_kw, low * load_kw), high * load_kw)
        low, high = battery.power_range_kw(self.soc_kwh, self._step_hours)
        battery_kw = min(max(asked_battery_kw, low), high) + 0.0  # Adding 0.0 clears a -0.0.
        self._clipped_kw += abs(asked_demand_kw - demand_kw) + abs(asked_battery_kw - battery_kw)

        net_kw = demand_kw + battery_kw - solar_kw
        self.soc_kwh = battery.soc_after_kwh(self.soc_kwh, battery_kw, self._step_hours)
        self.peak_kw = max(self.peak_kw, net_kw)
        self.net_kw[self.step] = net_kw
        self._rows.append((demand_kw, battery_kw, self.soc_kwh))
        self.step += 1
        return Action(demand_kw, battery_kw)

    def score(self) -> Outcome:
        period, battery, hours = self.period, self.period.battery, self._step_hours
        demand_kw, battery_kw, soc_kwh = np.array(self._rows).T
        self._check_balance(demand_kw, battery_kw)
        utility = period.demand.utility_per_hour(demand_kw, self._load_kw, period.reference_per_kwh)
        return Outcome(
            demand_kw,
            battery_kw,
            soc_kwh,
            self.net_kw,
            utility=float(utility.sum()) * hours,
            bill=bill(period.rates, self.net_kw, period.earlier_bills),
            salvage=0.0 if period.next_rates else battery.salvage_per_kwh * self.soc_kwh,
            wear_cost=battery.wear_per_kwh * float(np.maximum(-battery_kw, 0).sum()) * hours,
            clipped_kwh=self._clipped_kw * hours,
        )

    def _check_balance(self, demand_kw: Floats, battery_kw: Floats) -> None:
        """Energy from the grid and the sun must equal energy used, lost and stored."""
        battery = self.period.battery
        loss = np.where(
            battery_kw > 0, 1 - battery.charge_efficiency, 1 - 1 / battery.discharge_efficiency
        )
        flows_kw = np.array([self.net_kw, self._solar_kw, -demand_kw, -loss * battery_kw])
        missing_kwh = flows_kw.sum() * self._step_hours - (self.soc_kwh - self._start_kwh)
        scale_kwh = np.abs(flows_kw).sum() * self._step_hours + battery.capacity_kwh + 1
        if not abs(missing_kwh) <= BALANCE_TOLERANCE * scale_kwh:
            raise RunError(f"The energy balance is off by {missing_kwh:g} kWh.")


def run(controller: Controller, scenario: Scenario) -> list[Outcome]:
    """Drive a controller through each billing period in turn."""
    forecaster = forecaster_for(scenario)
    soc_kwh = scenario.battery.initial_kwh
    bills: tuple[Bill, ...] = ()
    outcomes = []
    for index in range(len(scenario.periods)):
        simulator = Simulator(scenario, index, soc_kwh, forecaster, bills)
        controller.start(simulator.period)
        while not simulator.done:
            simulator.advance(controller.act(simulator.observe()))
        outcomes.append(simulator.score())
        bills += (outcomes[-1].bill,)
        if scenario.carry_charge:
            soc_kwh = simulator.soc_kwh
    return outcomes
