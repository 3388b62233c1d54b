"""A tariff: rules on the calendar, which give each billing period its rates."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from derbench.errors import require_range
from derbench.model.billing import Rates
from derbench.model.clock import BillingPeriod, Clock


@dataclass(frozen=True)
class Tariff:
    buy_per_kwh: float
    sell_per_kwh: float
    demand_per_kw: float
    billing_period: BillingPeriod
    fixed_per_period: float
    name: str = ""
    notes: tuple[str, ...] = ()

    @classmethod
    def flat(
        cls,
        buy_per_kwh: float,
        sell_per_kwh: float = 0.0,
        demand_per_kw: float = 0.0,
        billing_period: BillingPeriod = "month",
        fixed_per_period: float = 0.0,
    ) -> Self:
        """The paper's tariff: one buy price, one sell price and one demand charge."""
        require_range("tariff.buy_per_kwh", buy_per_kwh, -math.inf)
        require_range("tariff.sell_per_kwh", sell_per_kwh, -math.inf)
        require_range("tariff.demand_per_kw", demand_per_kw)
        require_range("tariff.fixed_per_period", fixed_per_period)
        return cls(buy_per_kwh, sell_per_kwh, demand_per_kw, billing_period, fixed_per_period)

    def rates(self, clock: Clock) -> Rates:
        """The rates of one billing period, whose steps are `clock`."""
        return Rates(
            clock,
            np.full(len(clock), float(self.buy_per_kwh)),
            np.full(len(clock), float(self.sell_per_kwh)),
            self.demand_per_kw,
            self.fixed_per_period * clock.coverage(self.billing_period),
        )
