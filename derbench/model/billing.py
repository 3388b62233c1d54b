"""One billing period's rates, and the bill: the only code that says what a schedule costs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from derbench.errors import InputError
from derbench.model.arrays import Floats, frozen
from derbench.model.clock import Clock
from derbench.model.energy import EnergyRates
from derbench.model.peaks import DemandMeter, DemandRate, Ratchet

_SAME_KW = 1e-6
"""A shaved peak is flat. The first reading to reach it set it, whatever the rounding says."""
_TIME_OF_USE_DEMAND = "time-of-use demand charges"


@dataclass(frozen=True, slots=True)
class Bill:
    """`fixed_charge` includes any top-up to a minimum charge.

    `peak_kw` is the highest reading over a demand window, and `peak_step` that window's first
    step. `month` counts from January 1970, so that ratchets keep to the calendar across gaps.
    """

    energy_charge: float
    demand_charge: float
    fixed_charge: float
    peak_kw: float
    peak_step: int
    month: int = 0

    @property
    def total(self) -> float:
        return self.energy_charge + self.demand_charge + self.fixed_charge


@dataclass(frozen=True, eq=False)
class Rates:
    """A tariff laid over the steps of one billing period, less whatever has no effect there."""

    clock: Clock
    energy: EnergyRates
    demand: tuple[DemandRate, ...] = ()
    fixed_charge: float = 0.0
    minimum_charge: float = -math.inf
    window_minutes: float = 0.0
    ratchets: tuple[Ratchet, ...] = ()

    @cached_property
    def buy_per_kwh(self) -> Floats:
        """Each step's price in the first tier."""
        return frozen(self.energy.by_step(self.energy.buy_per_kwh))

    @cached_property
    def sell_per_kwh(self) -> Floats:
        return frozen(self.energy.by_step(self.energy.sell_per_kwh))

    @cached_property
    def meter(self) -> DemandMeter:
        return DemandMeter.of(self.clock, self.window_minutes)

    @cached_property
    def month(self) -> int:
        """Months since January 1970."""
        return int(self.clock.local[0].astype("datetime64[M]").astype(np.int64))

    @property
    def window_steps(self) -> int:
        """The steps that a demand window spans: 1 when demand is measured at each step."""
        return max(1, math.ceil(round(self.window_minutes / 60 / self.clock.step_hours, 6)))

    @property
    def has_tiers_per_kw(self) -> bool:
        return any(surcharge.follows_demand for surcharge in self.energy.surcharges)

    @cached_property
    def complications(self) -> tuple[str, ...]:
        """What sets these rates apart from the paper's form, such as "tiered energy prices"."""
        peak_matters = bool(self.demand) or self.has_tiers_per_kw
        present = {
            "a sell price above the buy price": (self.sell_per_kwh > self.buy_per_kwh).any(),
            "tiered energy prices": self.energy.surcharges,
            "net metering": self.energy.pools is not None,
            _TIME_OF_USE_DEMAND: any(not rate.steps.all() for rate in self.demand),
            "tiered demand charges": any(len(rate.per_kw) > 1 for rate in self.demand),
            "a negative demand charge": any(rate.per_kw.min() < 0 for rate in self.demand),
            "a demand window longer than the step": peak_matters and self.window_steps > 1,
            "a demand ratchet": self.ratchets,
            "a minimum charge": self._minimum_can_bind,
        }
        return tuple(phrase for phrase, applies in present.items() if applies)

    @property
    def is_linear(self) -> bool:
        """Whether `margins` is the bill less the fixed charge, whatever the net load."""
        return set(self.complications) <= {_TIME_OF_USE_DEMAND}

    def ratchet_share(self, month: int) -> float:
        """The share of an earlier month's peak that this period is billed for at least."""
        return max((r.share for r in self.ratchets if r.carries(month, self.month)), default=0.0)

    def floor_kw(self, earlier: Sequence[Bill]) -> float:
        """The billing demand that ratchets impose after the `earlier` bills."""
        if not self.ratchets:
            return 0.0
        return max((self.ratchet_share(past.month) * past.peak_kw for past in earlier), default=0.0)

    @property
    def _minimum_can_bind(self) -> bool:
        """A minimum within the fixed charge binds only if some credit can be earned."""
        if math.isinf(self.minimum_charge):
            return False
        return bool(
            self.minimum_charge > self.fixed_charge
            or self.sell_per_kwh.max() > 0
            or self.energy.lowest_buy_per_kwh.min() < 0
            or any(rate.per_kw.min() < 0 for rate in self.demand)
        )


def bill(rates: Rates, net_kw: Floats, earlier: Sequence[Bill] = ()) -> Bill:
    """The period's bill. `earlier` are the bills before it, oldest first."""
    if np.shape(net_kw) != (len(rates.clock),) or not np.isfinite(net_kw).all():
        raise InputError(f"A bill needs a finite net load for each of {len(rates.clock)} steps.")
    net_kw = np.asarray(net_kw, dtype=np.float64)
    readings_kw = rates.meter.readings_kw(net_kw)
    peak_kw = max(0.0, float(readings_kw.max()))
    billed_kw = max(peak_kw, rates.floor_kw(earlier))
    energy_charge = rates.energy.charge(net_kw * rates.clock.step_hours, billed_kw)
    demand_charge = math.fsum(
        rate.charge(
            billed_kw if rate.follows_ratchet else rates.meter.peak_kw(readings_kw, rate.steps)
        )
        for rate in rates.demand
    )
    return Bill(
        energy_charge=energy_charge,
        demand_charge=demand_charge,
        fixed_charge=max(rates.fixed_charge, rates.minimum_charge - energy_charge - demand_charge),
        peak_kw=peak_kw,
        peak_step=rates.meter.first_step(
            int((readings_kw >= readings_kw.max() - _SAME_KW).argmax())
        ),
        month=rates.month,
    )
