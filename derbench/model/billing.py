"""One billing period's rates, and the bill: the only code that says what a schedule costs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from derbench.model.arrays import Floats
from derbench.model.clock import Clock


@dataclass(frozen=True, eq=False)
class Rates:
    clock: Clock
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    demand_per_kw: float
    fixed_charge: float

    @property
    def complications(self) -> tuple[str, ...]:
        """What sets these rates apart from the paper's form, such as "tiered energy prices"."""
        return (
            ("a sell price above the buy price",)
            if (self.sell_per_kwh > self.buy_per_kwh).any()
            else ()
        )


@dataclass(frozen=True, slots=True)
class Bill:
    energy_charge: float
    demand_charge: float
    fixed_charge: float
    peak_kw: float
    peak_step: int

    @property
    def total(self) -> float:
        return self.energy_charge + self.demand_charge + self.fixed_charge


def bill(rates: Rates, net_kw: Floats, earlier: Sequence[Bill] = ()) -> Bill:
    """The period's bill. `earlier` are the bills before it, oldest first."""
    price = np.where(net_kw > 0, rates.buy_per_kwh, rates.sell_per_kwh)
    peak_kw = max(0.0, float(net_kw.max()))
    return Bill(
        energy_charge=float((price * net_kw).sum()) * rates.clock.step_hours,
        demand_charge=rates.demand_per_kw * peak_kw,
        fixed_charge=rates.fixed_charge,
        peak_kw=peak_kw,
        peak_step=int(net_kw.argmax()),
    )
