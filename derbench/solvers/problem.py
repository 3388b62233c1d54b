"""The problem that the solvers share: some steps, all known, under linear prices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from derbench.model.arrays import Floats
from derbench.model.battery import Battery
from derbench.model.demand import Demand
from derbench.model.margins import Margins


class Problem(NamedTuple):
    """Maximise utility, less energy, demand and wear costs, plus `end_per_kwh` of final charge."""

    battery: Battery
    demand: Demand
    step_hours: float
    soc_kwh: float
    end_per_kwh: float
    load_kw: Floats
    solar_kw: Floats
    reference_per_kwh: Floats
    prices: Margins


class Plan(NamedTuple):
    """A schedule and its objective. `is_optimal` is false if the search stopped short of proof."""

    demand_kw: Floats
    battery_kw: Floats
    value: float
    is_optimal: bool = True


def during(prices: Margins, steps: slice) -> Margins:
    """The prices of some steps."""
    buy, sell, demand_per_kw, windows, paid_kw = prices
    return Margins(buy[steps], sell[steps], demand_per_kw, windows[:, steps], paid_kw)


def joined(periods: Sequence[Margins]) -> Margins:
    """Billing periods end to end, each with its own demand charges."""
    buys, sells, charges, _, paid = zip(*periods, strict=True)
    buy, sell, demand_per_kw, paid_kw = map(np.concatenate, (buys, sells, charges, paid))
    windows = np.zeros((len(paid_kw), len(buy)), dtype=bool)
    row = step = 0
    for period in periods:
        rows, steps = period.windows.shape
        windows[row : row + rows, step : step + steps] = period.windows
        row, step = row + rows, step + steps
    return Margins(buy, sell, demand_per_kw, windows, paid_kw)


def usual_worth_per_kwh(buy_per_kwh: Floats, sell_per_kwh: Floats) -> float:
    """What charge is worth past the last step planned: it will replace an import or an export."""
    return max(0.0, float(buy_per_kwh.mean() + sell_per_kwh.mean()) / 2)
