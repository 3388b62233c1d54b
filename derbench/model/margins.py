"""The convex stand-in for a tariff that controllers plan on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from derbench.model.arrays import Bools, Floats
from derbench.model.billing import Bill, Rates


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
    """The rates at the margin of a period that goes as expected."""
    count = int(rates.demand_per_kw > 0)
    return Margins(
        rates.buy_per_kwh,
        np.minimum(rates.sell_per_kwh, rates.buy_per_kwh),
        np.full(count, float(rates.demand_per_kw)),
        np.ones((count, len(rates.clock)), dtype=bool),
        np.zeros(count),
    )
