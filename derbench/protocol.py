"""What a controller is told, and what it answers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from derbench.errors import UnsupportedError
from derbench.forecasts.base import Forecast, Forecaster
from derbench.model.arrays import Floats, frozen
from derbench.model.battery import Battery
from derbench.model.billing import Bill, Rates
from derbench.model.clock import Clock
from derbench.model.demand import Demand
from derbench.model.margins import margins
from derbench.model.site import Site


@dataclass(frozen=True, eq=False)
class Period:
    """A billing period's problem. It holds nothing of the load or solar to come.

    `next_rates` are those of the period that inherits the charge, or None if it is salvaged.
    """

    battery: Battery
    demand: Demand
    rates: Rates
    next_rates: Rates | None = None
    earlier_bills: tuple[Bill, ...] = ()

    @property
    def clock(self) -> Clock:
        return self.rates.clock

    @cached_property
    def reference_per_kwh(self) -> Floats:
        """The price at which each step's measured load is what the user would choose."""
        return self.demand.reference_prices(self.rates.buy_per_kwh)

    def plain_demand_per_kw(self) -> float:
        """The demand charge, for a controller that serves only tariffs of the paper's form."""
        if complications := self.rates.complications:
            raise UnsupportedError(f"it cannot plan for {' or '.join(complications)}")
        return float(margins(self.rates, np.zeros(len(self.clock))).demand_per_kw.sum())


@dataclass(slots=True)
class Observation:
    """What is known at one step: its load and solar, the state before it, the past, a forecast."""

    step: int
    load_kw: float
    solar_kw: float
    soc_kwh: float
    peak_kw: float
    _net_kw: Floats
    _forecaster: Forecaster
    _site_step: int

    @property
    def past_net_kw(self) -> Floats:
        """What the meter saw at the period's earlier steps."""
        return frozen(self._net_kw[: self.step])

    @property
    def history(self) -> Site:
        """The site's measured load and solar before this step."""
        return self._forecaster.history(self._site_step)

    def forecast(self, steps: int) -> Forecast:
        """The next `steps` steps, the first of them this one, as measured."""
        return self._forecaster.forecast(self._site_step, max(1, steps))

    def ensemble(self, steps: int) -> tuple[Floats, Floats]:
        """Equally likely paths of load and of solar over the next `steps` steps, one to a row."""
        return self._forecaster.ensemble(self._site_step, max(1, steps))


class Action(NamedTuple):
    """Total demand, and battery power (positive charges). The simulator clips both to limits."""

    demand_kw: float
    battery_kw: float


class Controller(ABC):
    """Told each billing period's problem once, then asked for an action at each step."""

    period: Period

    def start(self, period: Period) -> None:
        """Prepare for a period. Raise `UnsupportedError` to be left out of a sweep."""
        self.period = period

    @abstractmethod
    def act(self, now: Observation) -> Action:
        """The action for this step."""
