"""The energy charge of one billing period: prices, tiers and netting."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from derbench.model.arrays import Floats


class Limit(NamedTuple):
    """Where a tier ends: at `kwh`, or at `kwh_per_kw` of billing demand if that comes first."""

    kwh: float
    kwh_per_kw: float

    def at(self, demand_kw: float) -> float:
        if math.isinf(self.kwh_per_kw):
            return self.kwh
        return min(self.kwh, self.kwh_per_kw * demand_kw)


@dataclass(frozen=True, eq=False)
class Surcharge:
    """A change of tier. Imports past all of `limits` cost `per_kwh` more, which may be negative."""

    limits: tuple[Limit, ...]
    per_kwh: Floats

    @property
    def follows_demand(self) -> bool:
        return any(math.isfinite(limit.kwh_per_kw) for limit in self.limits)

    def start_kwh(self, demand_kw: float) -> float:
        return max(limit.at(demand_kw) for limit in self.limits)


@dataclass(frozen=True, eq=False)
class EnergyRates:
    """Prices by lot. A lot is the energy that is netted before it is priced.

    Under net billing each step is a lot. Under net metering each time-of-use period is, and
    `pools[lot, step]` is the share of the step that falls in it.
    """

    buy_per_kwh: Floats
    sell_per_kwh: Floats
    surcharges: tuple[Surcharge, ...] = ()
    pools: Floats | None = None

    @property
    def lowest_buy_per_kwh(self) -> Floats:
        """A floor under each lot's buy price, in any tier."""
        falls = (min(float(surcharge.per_kwh.min()), 0.0) for surcharge in self.surcharges)
        return self.buy_per_kwh + math.fsum(falls)

    def lots_kwh(self, net_kwh: Floats) -> Floats:
        return net_kwh if self.pools is None else self.pools @ net_kwh

    def by_step(self, per_lot: Floats) -> Floats:
        return per_lot if self.pools is None else per_lot @ self.pools

    def shares_past(self, bought_kwh: Floats, start_kwh: float) -> Floats:
        """The share of each lot that lies past `start_kwh` of the period's imports.

        Steps fill the tiers in the order of time. Pools have no order, so they fill them pro rata.
        """
        if self.pools is not None:
            total_kwh = bought_kwh.sum()
            share = 1 - start_kwh / total_kwh if total_kwh > start_kwh else 0.0
            return np.full_like(bought_kwh, share)
        past_kwh = np.cumsum(bought_kwh) - start_kwh
        shares = (past_kwh > 0).astype(np.float64)
        crossing = (past_kwh > 0) & (past_kwh < bought_kwh)
        shares[crossing] = past_kwh[crossing] / bought_kwh[crossing]
        return shares

    def charge(self, net_kwh: Floats, demand_kw: float) -> float:
        """The cost of each step's net energy, in a period with a billing demand of `demand_kw`."""
        lots_kwh = self.lots_kwh(net_kwh)
        price = np.where(lots_kwh > 0, self.buy_per_kwh, self.sell_per_kwh)
        total = (price * lots_kwh).sum()
        for surcharge in self.surcharges:
            bought_kwh = np.maximum(lots_kwh, 0.0)
            shares = self.shares_past(bought_kwh, surcharge.start_kwh(demand_kw))
            total += (surcharge.per_kwh * shares * bought_kwh).sum()
        return float(total)
