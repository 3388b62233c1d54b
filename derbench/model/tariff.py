"""A tariff: rules on the calendar, which give each billing period its rates."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from derbench.errors import InputError, SettingError, require_range, suggest
from derbench.model.arrays import Bools, Floats, frozen
from derbench.model.billing import Rates
from derbench.model.clock import BillingPeriod, Clock
from derbench.model.energy import EnergyRates, Limit, Surcharge
from derbench.model.hours import ALWAYS, DAY_MINUTES, When, holiday, moments_within
from derbench.model.peaks import DemandRate, Ratchet
from derbench.model.series import PriceSeries

Metering = Literal["net_billing", "net_metering"]


@dataclass(frozen=True, slots=True)
class EnergyTier:
    """A buy price, which holds until the period's imports reach the least of its limits."""

    buy_per_kwh: float
    up_to_kwh: float = math.inf
    up_to_kwh_per_day: float = math.inf
    up_to_kwh_per_kw: float = math.inf
    up_to_kwh_per_kw_day: float = math.inf

    def limit(self, days: float) -> Limit:
        return Limit(
            min(self.up_to_kwh, self.up_to_kwh_per_day * days),
            min(self.up_to_kwh_per_kw, self.up_to_kwh_per_kw_day * days),
        )


@dataclass(frozen=True, slots=True)
class EnergyPrice:
    """A time-of-use period. The last tier has no end. Exports earn `sell_per_kwh`."""

    tiers: tuple[EnergyTier, ...]
    sell_per_kwh: float = 0.0
    when: When = ALWAYS

    def tier_changes(self, days: float) -> Iterator[tuple[tuple[Limit, ...], float]]:
        """For each change of price, the limits that imports must pass, and the change."""
        limits: list[Limit] = []
        for tier, following in pairwise(self.tiers):
            last = tier.limit(days)
            limits = [e for e in limits if e.kwh > last.kwh or e.kwh_per_kw > last.kwh_per_kw]
            limits.append(last)
            # Rounded, so that equal steps between different prices are seen to be equal.
            if change := round(following.buy_per_kwh - tier.buy_per_kwh, 12):
                yield tuple(limits), change


@dataclass(frozen=True, slots=True)
class DemandTier:
    demand_per_kw: float
    up_to_kw: float = math.inf


@dataclass(frozen=True, slots=True)
class DemandCharge:
    """A charge on the peak within `when`. If `is_daily`, it is paid for each day of the period."""

    tiers: tuple[DemandTier, ...]
    when: When = ALWAYS
    is_daily: bool = False

    def __post_init__(self) -> None:
        edges_kw = [0.0, *(tier.up_to_kw for tier in self.tiers[:-1]), math.inf]
        if not self.tiers or not all(low < high for low, high in pairwise(edges_kw)):
            raise InputError("A demand charge needs tiers whose limits rise from above 0.")

    @property
    def is_free(self) -> bool:
        return not any(tier.demand_per_kw for tier in self.tiers)

    @property
    def follows_ratchet(self) -> bool:
        """Ratchets hold up the charges on all hours, not those on a time of day."""
        return all(hours.fills_its_months for hours in self.when)

    def rate(self, steps: Bools, days: float) -> DemandRate:
        starts_kw = np.array([0.0, *(tier.up_to_kw for tier in self.tiers[:-1])])
        per_kw = np.array([tier.demand_per_kw for tier in self.tiers], dtype=np.float64)
        per_kw *= days if self.is_daily else 1.0
        differs = np.concatenate([[True], per_kw[1:] != per_kw[:-1]])
        return DemandRate(
            frozen(steps, bool),
            frozen(starts_kw[differs]),
            frozen(per_kw[differs]),
            self.follows_ratchet,
        )


@dataclass(frozen=True)
class Tariff:
    """At each moment the first of `energy_prices` that applies holds, plus any price series.

    All `demand_charges` add up. A minimum of 0 is no minimum. `notes` are the reader's warnings.
    """

    energy_prices: tuple[EnergyPrice, ...]
    demand_charges: tuple[DemandCharge, ...] = ()
    billing_period: BillingPeriod = "month"
    metering: Metering = "net_billing"
    buy_series: PriceSeries | None = None
    sell_series: PriceSeries | None = None
    demand_window_minutes: float = 0.0
    ratchets: tuple[Ratchet, ...] = ()
    fixed_per_period: float = 0.0
    fixed_per_day: float = 0.0
    minimum_per_period: float = 0.0
    minimum_per_day: float = 0.0
    holidays: tuple[str, ...] = ()
    name: str = field(default="", compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        for key, kind in (("billing_period", BillingPeriod), ("metering", Metering)):
            if (value := getattr(self, key)) not in get_args(kind):
                advice = suggest(str(value), get_args(kind))
                raise SettingError(f"tariff.{key}", f"cannot be {value!r}. {advice}")
        if not (self.energy_prices and all(price.tiers for price in self.energy_prices)):
            raise SettingError("tariff.energy_prices", "needs a price, and each price a tier.")
        require_range("tariff.demand_window_minutes", self.demand_window_minutes, 0, DAY_MINUTES)
        if self.ratchets and self.billing_period != "month":
            raise SettingError("tariff.ratchet", "needs monthly bills. Set billing_period: month.")
        if self.metering == "net_metering" and (self.buy_series or self.sell_series):
            raise SettingError(
                "tariff.metering",
                "cannot be net_metering with a price series, which has no time-of-use periods to "
                "net within. To credit exports at the buy price, give it as the sell price too.",
            )
        costly = tuple(charge for charge in self.demand_charges if not charge.is_free)
        object.__setattr__(self, "demand_charges", costly)
        object.__setattr__(self, "holidays", tuple(sorted(set(map(holiday, self.holidays)))))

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
        return cls(
            (EnergyPrice((EnergyTier(buy_per_kwh),), sell_per_kwh),),
            (DemandCharge((DemandTier(demand_per_kw),)),),
            billing_period,
            fixed_per_period=fixed_per_period,
        )

    @classmethod
    def from_prices(
        cls,
        clock: Clock,
        buy_per_kwh: ArrayLike,
        sell_per_kwh: ArrayLike = 0.0,
        demand_per_kw: float = 0.0,
        billing_period: BillingPeriod = "month",
        fixed_per_period: float = 0.0,
    ) -> Self:
        """Like `flat`, with a buy and a sell price for each step of `clock`, or one for all."""

        def series(prices: ArrayLike, name: str) -> PriceSeries:
            values = np.asarray(prices, dtype=np.float64)
            return PriceSeries(clock, values if values.ndim else np.full(len(clock), values), name)

        return replace(
            cls.flat(0.0, 0.0, demand_per_kw, billing_period, fixed_per_period),
            buy_series=series(buy_per_kwh, "buy_per_kwh"),
            sell_series=series(sell_per_kwh, "sell_per_kwh"),
        )

    @cached_property
    def links_periods(self) -> bool:
        """Whether a period's peak can change a later bill."""
        uses_billing_demand = any(charge.follows_ratchet for charge in self.demand_charges) or any(
            math.isfinite(tier.limit(1.0).kwh_per_kw)
            for price in self.energy_prices
            for tier in price.tiers[:-1]
        )
        return uses_billing_demand and any(ratchet.share for ratchet in self.ratchets)

    def fingerprint(self) -> str:
        """A hash of all that affects the bill, the same in every process and release."""
        return hashlib.sha256(json.dumps(_essence(self), sort_keys=True).encode()).hexdigest()[:16]

    def rates(self, clock: Clock) -> Rates:
        """The rates of one billing period, whose steps are `clock`."""
        coverage = clock.coverage(self.billing_period)
        days = coverage if self.billing_period == "day" else _days_covered(clock)
        minimum = self.minimum_per_period * coverage + self.minimum_per_day * days
        return Rates(
            clock,
            self._energy_rates(clock, days),
            self._demand_rates(clock, days),
            fixed_charge=self.fixed_per_period * coverage + self.fixed_per_day * days,
            minimum_charge=minimum or -math.inf,
            window_minutes=self.demand_window_minutes,
            ratchets=self.ratchets if self.links_periods else (),
        )

    def _demand_rates(self, clock: Clock, days: float) -> tuple[DemandRate, ...]:
        whens = (charge.when for charge in self.demand_charges)
        applies = moments_within(whens, clock, self.holidays)
        return tuple(
            charge.rate(moments.any(axis=1), days)
            for charge, moments in zip(self.demand_charges, applies, strict=True)
            if moments.any()
        )

    def _energy_rates(self, clock: Clock, days: float) -> EnergyRates:
        prices, shares = self._prices_in_force(clock)
        buy = np.array([price.tiers[0].buy_per_kwh for price in prices], dtype=np.float64)
        sell = np.array([price.sell_per_kwh for price in prices], dtype=np.float64)
        changes: dict[tuple[Limit, ...], Floats] = {}
        for index, price in enumerate(prices):
            for limits, change in price.tier_changes(days):
                changes.setdefault(limits, np.zeros(len(prices)))[index] += change
        if self.metering == "net_metering" and (changes or (buy != sell).any()):
            surcharges = (Surcharge(limits, frozen(c)) for limits, c in changes.items())
            return EnergyRates(frozen(buy), frozen(sell), tuple(surcharges), frozen(shares))
        return EnergyRates(
            frozen(buy @ shares + (self.buy_series.on(clock) if self.buy_series else 0.0)),
            frozen(sell @ shares + (self.sell_series.on(clock) if self.sell_series else 0.0)),
            tuple(Surcharge(limits, frozen(c @ shares)) for limits, c in changes.items()),
        )

    def _prices_in_force(self, clock: Clock) -> tuple[list[EnergyPrice], Floats]:
        """The prices that hold at some time on `clock`, and the share of each step under each."""
        applies = moments_within((price.when for price in self.energy_prices), clock, self.holidays)
        unpriced = np.nonzero(~applies.any(axis=0))[0]
        if unpriced.size:
            raise InputError(f"The tariff has no energy price for {clock[unpriced].stamps()[0]}.")
        first = applies.argmax(axis=0)
        used = np.unique(first)
        shares = (first == used[:, None, None]).mean(axis=2)
        return [self.energy_prices[index] for index in used], shares


def _days_covered(clock: Clock) -> float:
    """Days of 23 and 25 hours count as one each, and part of a day as its share."""
    return math.fsum(clock[day].coverage("day") for day in clock.periods("day"))


def _essence(value: object) -> object:
    """`value` as plain JSON. Defaults are left out, so that a new field changes no old hash."""
    if isinstance(value, PriceSeries):
        return value.digest
    if is_dataclass(value):
        return {
            part.name: _essence(getattr(value, part.name))
            for part in fields(value)
            if part.compare and getattr(value, part.name) != part.default
        }
    if isinstance(value, tuple | list):
        return [_essence(item) for item in value]
    # Adding 0.0 makes 1 and 1.0 alike, and -0.0 and 0.0.
    return float(value) + 0.0 if isinstance(value, int | float | np.number) else value
