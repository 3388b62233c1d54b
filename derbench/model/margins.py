"""The convex stand-in for a tariff that controllers plan on."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from derbench.model.arrays import Bools, Floats
from derbench.model.billing import Bill, Rates
from derbench.model.energy import EnergyRates
from derbench.model.peaks import DemandRate

_NUDGE_KW = 1e-3


class Margins(NamedTuple):
    """What one more kWh or kW costs: per-step prices, and a row for each demand charge.

    `sell_per_kwh` never exceeds `buy_per_kwh`. Charge `m` costs `demand_per_kw[m]`, which is
    above 0, for each kW by which the net load of a step in `windows[m]` tops `paid_kw[m]`.
    """

    buy_per_kwh: Floats
    sell_per_kwh: Floats
    demand_per_kw: Floats
    windows: Bools
    paid_kw: Floats


def margins(rates: Rates, expected_net_kw: Floats, earlier: Sequence[Bill] = ()) -> Margins:
    """The rates at the margin of a period that goes as expected.

    A minimum charge is ignored, since saving below it does no harm. So is what a new peak will
    cost in later periods.
    """
    readings_kw = rates.meter.readings_kw(expected_net_kw)
    floor_kw = rates.floor_kw(earlier)
    billed_kw = max(floor_kw, float(readings_kw.max()))
    net_kwh = expected_net_kw * rates.clock.step_hours

    rows: dict[tuple[bytes, float], float] = defaultdict(float)
    for rate in rates.demand:
        paid_kw = floor_kw if rate.follows_ratchet else 0.0
        expected_kw = max(paid_kw, rates.meter.peak_kw(readings_kw, rate.steps))
        for start_kw, per_kw in _rises(rate, expected_kw):
            rows[rate.steps.tobytes(), max(start_kw, paid_kw)] += per_kw
    if rates.has_tiers_per_kw:
        # A higher peak widens these tiers, which acts as one more demand charge.
        base, nudged = (rates.energy.charge(net_kwh, billed_kw + kw) for kw in (0, _NUDGE_KW))
        if nudged > base:
            rows[np.ones(len(net_kwh), bool).tobytes(), floor_kw] += (nudged - base) / _NUDGE_KW

    windows = np.array([np.frombuffer(steps, bool) for steps, _ in rows], dtype=bool)
    return Margins(
        *_energy_margins(rates.energy, net_kwh, billed_kw),
        demand_per_kw=np.array(list(rows.values())),
        windows=windows.reshape(len(rows), len(rates.clock)),
        paid_kw=np.array([paid_kw for _, paid_kw in rows]),
    )


def peaks_kw(rates: Rates, net_kw_so_far: Floats, windows: Bools) -> Floats:
    """The peak so far in each row of `windows`. A demand window counts once it is complete."""
    readings_kw = rates.meter.readings_kw(net_kw_so_far)
    return np.array([rates.meter.peak_kw(readings_kw, steps) for steps in windows])


def _rises(rate: DemandRate, expected_kw: float) -> Iterator[tuple[float, float]]:
    """Where the price per kW rises, and by how much, once it is levelled so as never to fall.

    The expected tier keeps its price, and tiers that already rise are left as they are.
    """
    tier = int(np.searchsorted(rate.starts_kw, expected_kw, side="right")) - 1
    below = np.minimum.accumulate(rate.per_kw[tier::-1])[::-1]
    above = np.maximum.accumulate(rate.per_kw[tier:])[1:]
    rises = np.diff(np.maximum(np.concatenate([[0.0], below, above]), 0.0))
    return zip(rate.starts_kw[rises > 0].tolist(), rises[rises > 0].tolist(), strict=True)


def _energy_margins(
    energy: EnergyRates, net_kwh: Floats, demand_kw: float
) -> tuple[Floats, Floats]:
    lots_kwh = energy.lots_kwh(net_kwh)
    bought_kwh = np.maximum(lots_kwh, 0.0)
    buy, sell = energy.buy_per_kwh, energy.sell_per_kwh
    for surcharge in energy.surcharges:
        start_kwh = surcharge.start_kwh(demand_kw)
        if bought_kwh.sum() <= start_kwh:
            continue
        # One more kWh bought within the tier pushes another out of it: the last, or any pro rata.
        shares = energy.shares_past(bought_kwh, start_kwh)
        if energy.pools is None:
            displaced = surcharge.per_kwh[(shares > 0).argmax()]
        else:
            displaced = np.average(surcharge.per_kwh, weights=bought_kwh)
        buy = buy + shares * surcharge.per_kwh + (1 - shares) * displaced
    one_price = (sell > buy) | (energy.pools is not None)
    expected = np.where(lots_kwh >= 0, buy, sell)
    return (
        energy.by_step(np.where(one_price, expected, buy)),
        energy.by_step(np.where(one_price, expected, sell)),
    )
