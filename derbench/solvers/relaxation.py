"""Bills as a linear program: exact where the tariff is convex, and a lower bound elsewhere.

The true bill of any net load within the bounds is a feasible point of every constraint here,
which is why the minimum can never be too high.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from derbench.model.arrays import Bools, Floats
from derbench.model.billing import Rates
from derbench.model.energy import EnergyRates, Surcharge
from derbench.model.peaks import DemandRate


class RelaxedBills(NamedTuple):
    """Each period's charges, as affine vectors that hold once their sum is minimised.

    Where a minimum charge binds, only that sum is determined, not how it is split.
    """

    energy_charge: cp.Expression
    demand_charge: cp.Expression
    fixed_charge: cp.Expression
    constraints: list[cp.Constraint]
    is_exact: bool


def relaxed_bills(
    periods: Sequence[Rates],
    import_kw: cp.Expression,
    export_kw: cp.Expression,
    low_kw: Floats,
    high_kw: Floats,
) -> RelaxedBills:
    """The bills of consecutive periods, for a net load that the caller keeps within finite bounds.

    `import_kw` and `export_kw` are not negative, and run over the steps of all the periods.
    """
    program = _Program(periods, import_kw, export_kw, low_kw, high_kw)
    demand_charge, billing_demands = program.demand_charges()
    energy_charge = program.energy_charges(billing_demands)
    fixed_charge = program.fixed_charges(energy_charge + demand_charge)
    return RelaxedBills(
        energy_charge, demand_charge, fixed_charge, program.constraints, program.is_exact
    )


class _Bounded(NamedTuple):
    """An expression, and the range of its true value."""

    value: cp.Expression
    low: Floats
    high: Floats


class _Peak(NamedTuple):
    """A peak to measure over `steps` of a period. `rate` is what it costs, if anything."""

    period: int
    steps: Bools
    follows_ratchet: bool
    rate: DemandRate | None = None


class _Program:
    """Collects the constraints, and whether any of them gave something away.

    What all periods have is built as a few sparse products, since cvxpy is slow on many terms.
    """

    def __init__(
        self,
        periods: Sequence[Rates],
        import_kw: cp.Expression,
        export_kw: cp.Expression,
        low_kw: Floats,
        high_kw: Floats,
    ) -> None:
        self.periods = periods
        self.import_kw, self.export_kw = import_kw, export_kw
        self.net_kw = _Bounded(import_kw - export_kw, low_kw, high_kw)
        edges = np.cumsum([0, *(len(rates.clock) for rates in periods)]).tolist()
        self.spans = [slice(start, stop) for start, stop in pairwise(edges)]
        self.constraints: list[cp.Constraint] = []
        self.is_exact = True

    def fixed_charges(self, other_charges: cp.Expression) -> cp.Expression:
        fixed = np.array([rates.fixed_charge for rates in self.periods])
        minimum = np.array([rates.minimum_charge for rates in self.periods])
        limited = np.flatnonzero(np.isfinite(minimum))
        if not limited.size:
            return cp.Constant(fixed)
        topped_up = cp.Variable(len(fixed))
        self.constraints += [
            topped_up >= fixed,
            (topped_up + other_charges)[limited] >= minimum[limited],
        ]
        return topped_up

    def demand_charges(self) -> tuple[cp.Expression, dict[int, _Bounded]]:
        """Each period's demand charge, and the billing demand of those whose tiers need it."""
        peaks = self._peaks_needed()
        if not peaks:
            return cp.Constant(np.zeros(len(self.periods))), {}
        peak_kw = self._measure(peaks)
        lines = []
        billing_demands = {}
        for index, peak in enumerate(peaks):
            low_kw, high_kw = peak_kw.low[index], peak_kw.high[index]
            hull = self._lines_under(peak.rate, low_kw, high_kw) if peak.rate else [(0.0, 0.0)]
            lines += [(index, slope, intercept) for slope, intercept in hull]
            if peak.follows_ratchet and not peak.rate:
                billing_demands[peak.period] = _Bounded(peak_kw.value[index], low_kw, high_kw)
        owner, slopes, intercepts = (np.array(column) for column in zip(*lines, strict=True))
        cost = cp.Variable(len(peaks))
        self.constraints.append(
            cost[owner] >= cp.multiply(slopes, peak_kw.value[owner]) + intercepts
        )
        return _sums([peak.period for peak in peaks], len(self.periods)) @ cost, billing_demands

    def _peaks_needed(self) -> list[_Peak]:
        peaks = []
        for period, rates in enumerate(self.periods):
            peaks += [_Peak(period, r.steps, r.follows_ratchet, r) for r in rates.demand]
            every_step = np.ones(len(rates.clock), dtype=bool)
            if rates.ratchets:
                peaks.append(_Peak(period, every_step, follows_ratchet=False))
            if rates.has_tiers_per_kw:
                peaks.append(_Peak(period, every_step, follows_ratchet=True))
        return peaks

    def _measure(self, peaks: list[_Peak]) -> _Bounded:
        """A variable for each peak: above its readings, and above what ratchets carry to it."""
        meters = [rates.meter for rates in self.periods]
        first = np.cumsum([0, *(meter.reading[-1] + 1 for meter in meters)])
        rows = [meter.reading + start for meter, start in zip(meters, first, strict=False)]
        steps = [meter.step + span.start for meter, span in zip(meters, self.spans, strict=True)]
        weights = np.concatenate([meter.weight for meter in meters])
        averaging = sparse.csr_array((weights, (np.concatenate(rows), np.concatenate(steps))))
        lowest_kw, highest_kw = averaging @ self.net_kw.low, averaging @ self.net_kw.high

        readings = [
            np.flatnonzero(meters[peak.period].touching(peak.steps)) + first[peak.period]
            for peak in peaks
        ]
        low_kw = np.array([lowest_kw[own].max(initial=0.0) for own in readings])
        high_kw = np.array([highest_kw[own].max(initial=0.0) for own in readings])
        peak_kw = cp.Variable(len(peaks))
        if links := self._ratchet_links(peaks):
            held, source, share = (np.array(column) for column in zip(*links, strict=True))
            self.constraints.append(peak_kw[held] >= cp.multiply(share, peak_kw[source]))
            for bound_kw in (low_kw, high_kw):
                np.maximum.at(bound_kw, held, share * bound_kw[source])
        self.constraints += [peak_kw >= low_kw, peak_kw <= high_kw]

        # Most readings are too low ever to set the peak, and need no constraint.
        readings = [own[highest_kw[own] > low] for own, low in zip(readings, low_kw, strict=True)]
        owner = np.repeat(np.arange(len(peaks)), [len(own) for own in readings])
        if owner.size:
            contenders = averaging[np.concatenate(readings)]
            self.constraints.append(contenders @ self.net_kw.value <= peak_kw[owner])
        return _Bounded(peak_kw, low_kw, high_kw)

    def _ratchet_links(self, peaks: list[_Peak]) -> list[tuple[int, int, float]]:
        """Each peak that a ratchet holds up, the earlier peak that does so, and the share."""
        measured = {
            index: self.periods[peak.period].month
            for index, peak in enumerate(peaks)
            if not peak.rate and not peak.follows_ratchet
        }
        return [
            (held, source, share)
            for held, peak in enumerate(peaks)
            if peak.follows_ratchet
            for source, month in measured.items()
            if (share := self.periods[peak.period].ratchet_share(month))
        ]

    def _lines_under(
        self, rate: DemandRate, low_kw: float, high_kw: float
    ) -> list[tuple[float, float]]:
        """Slopes and intercepts of the highest convex function under a charge, within a range."""
        inner_kw = rate.starts_kw[(low_kw < rate.starts_kw) & (rate.starts_kw < high_kw)]
        corners_kw = np.array([low_kw, *inner_kw, high_kw])
        prices = rate.per_kw[np.searchsorted(rate.starts_kw, corners_kw[:-1], side="right") - 1]
        if low_kw < high_kw and (np.diff(prices, prepend=0.0) < 0).any():
            self.is_exact = False
        # Pool neighbouring stretches until the slopes rise.
        stretches: list[tuple[float, float]] = []
        for start_kw, end_kw, slope in zip(corners_kw, corners_kw[1:], prices, strict=False):
            while stretches and stretches[-1][1] > slope:
                start_kw = stretches.pop()[0]
                slope = (rate.charge(end_kw) - rate.charge(start_kw)) / (end_kw - start_kw)
            stretches.append((start_kw, slope))
        return [(slope, rate.charge(kw) - slope * kw) for kw, slope in stretches]

    def energy_charges(self, billing_demands: dict[int, _Bounded]) -> cp.Expression:
        count, steps = len(self.periods), self.spans[-1].stop
        buy, sell, pays_both_ways = np.zeros(steps), np.zeros(steps), np.zeros(steps, dtype=bool)
        further = {}
        for period, (rates, span) in enumerate(zip(self.periods, self.spans, strict=True)):
            energy, hours = rates.energy, rates.clock.step_hours
            if energy.pools is None:
                buy[span], sell[span] = energy.buy_per_kwh * hours, energy.sell_per_kwh * hours
                pays_both_ways[span] = energy.sell_per_kwh > energy.lowest_buy_per_kwh
            if energy.pools is not None or energy.surcharges:
                further[period] = self._netting_and_tiers(rates, span, billing_demands.get(period))
        self._limit_buying_to_sell(self.import_kw, self.net_kw, pays_both_ways)

        owner = np.repeat(np.arange(count), [len(rates.clock) for rates in self.periods])
        charges: cp.Expression = (
            _sums(owner, count, buy) @ self.import_kw - _sums(owner, count, sell) @ self.export_kw
        )
        if further:
            charges += _sums(list(further), count) @ cp.hstack(list(further.values()))
        return charges

    def _netting_and_tiers(
        self, rates: Rates, span: slice, demand_kw: _Bounded | None
    ) -> cp.Expression:
        """The part of a period's energy charge that is not a price on each step."""
        energy, hours = rates.energy, rates.clock.step_hours
        low_kwh = energy.lots_kwh(self.net_kw.low[span] * hours)
        high_kwh = energy.lots_kwh(self.net_kw.high[span] * hours)
        charge: cp.Expression = cp.Constant(0.0)
        if energy.pools is None:
            bought_kwh = self.import_kw[span] * hours
        else:
            net_kwh = _Bounded(self.net_kw.value[span] @ energy.pools.T * hours, low_kwh, high_kwh)
            bought_kwh = cp.Variable(len(low_kwh), nonneg=True)
            sold_kwh = bought_kwh - net_kwh.value
            self.constraints.append(sold_kwh >= 0)
            pays_both_ways = energy.sell_per_kwh > energy.lowest_buy_per_kwh
            self._limit_buying_to_sell(bought_kwh, net_kwh, pays_both_ways)
            charge = bought_kwh @ energy.buy_per_kwh - sold_kwh @ energy.sell_per_kwh
        bought = _Bounded(bought_kwh, np.maximum(low_kwh, 0.0), np.maximum(high_kwh, 0.0))
        for surcharge in energy.surcharges:
            charge += self._surcharge(energy, surcharge, bought, demand_kw)
        return charge

    def _limit_buying_to_sell(self, bought: cp.Expression, net: _Bounded, pays: Bools) -> None:
        """Where it `pays` to buy and sell at once, allow no more of it than convexity forces."""
        if pays.any():
            where = np.flatnonzero(pays)
            low, high = net.low[where], net.high[where]
            self.constraints.append(bought[where] <= _chord(net.value[where], low, high))
            self.is_exact &= not ((low < 0) & (high > 0)).any()

    def _surcharge(
        self,
        energy: EnergyRates,
        surcharge: Surcharge,
        bought_kwh: _Bounded,
        demand_kw: _Bounded | None,
    ) -> cp.Expression:
        """The cost of a change of tier, with a variable for the kWh past it at each price."""
        earliest = surcharge.start_kwh(float(demand_kw.low) if demand_kw else 0.0)
        latest = surcharge.start_kwh(float(demand_kw.high) if demand_kw else 0.0)
        least_past, most_past = bought_kwh.low.sum() - latest, bought_kwh.high.sum() - earliest
        if most_past <= 0:
            return cp.Constant(0.0)
        total_kwh = bought_kwh.value.sum()
        at_least, at_most = total_kwh - latest, total_kwh - earliest
        limit, *others = surcharge.limits
        if demand_kw and math.isinf(limit.kwh) and not others:
            at_least = at_most = total_kwh - limit.kwh_per_kw * demand_kw.value

        prices, group = np.unique(surcharge.per_kwh, return_inverse=True)
        past_kwh = cp.Variable(len(prices))
        least_shares = energy.shares_past(bought_kwh.low, latest)
        most_shares = energy.shares_past(bought_kwh.high, earliest)
        self.constraints += [
            past_kwh.sum() >= at_least,
            past_kwh.sum() <= _chord(at_most, least_past, most_past),
            past_kwh >= _sums(group, len(prices), least_shares) @ bought_kwh.value,
            past_kwh <= _sums(group, len(prices), most_shares) @ bought_kwh.value,
        ]
        is_convex = prices[0] > 0 or least_past >= 0
        self.is_exact &= bool(len(prices) == 1 and earliest == latest and is_convex)
        cost: cp.Expression = past_kwh @ prices
        return cost


def _chord(value: cp.Expression, low: ArrayLike, high: ArrayLike) -> cp.Expression:
    """The lowest line above max(value, 0) from `low` to `high`."""
    above, below = np.maximum(high, 0.0), np.minimum(low, 0.0)
    slope = above / np.where(above > below, above - below, 1.0)
    return cp.multiply(slope, value - below)


def _sums(owner: ArrayLike, count: int, weights: Floats | None = None) -> sparse.csr_array:
    """The matrix that adds each weighted entry of a vector to the row of its owner."""
    size = np.size(owner)
    values = np.ones(size) if weights is None else weights
    return sparse.csr_array((values, (owner, np.arange(size))), shape=(count, size))
