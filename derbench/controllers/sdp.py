"""The stochastic dynamic program, solved on a grid."""

import numpy as np

from derbench.controllers.weather import Chain, fit_chain
from derbench.model.arrays import Floats
from derbench.model.billing import Rates
from derbench.protocol import Action, Controller, Observation, Period
from derbench.solvers.grid import Grid, best_action, tabulate
from derbench.solvers.market import Step, storage_of

SOC_LEVELS = 11
PEAK_LEVELS = 21
SOC_POWER = 1.5
PEAK_POWER = 1.5
REFIT_HOURS = 24
HANDOVER_HOURS = 24


class Sdp(Controller):
    """Tabulate the value of each state, then act greedily on the load and solar seen."""

    def start(self, period: Period) -> None:
        super().start(period)
        self.demand_per_kw = period.plain_demand_per_kw()
        self.fitted = range(0)

    def act(self, now: Observation) -> Action:
        if now.step not in self.fitted:
            self._fit(now)
        t, period = now.step - self.fitted.start, self.period
        net_kw = self.net_kw[t]
        place = float(np.interp(now.load_kw - now.solar_kw, net_kw, np.arange(len(net_kw))))
        below = int(place)
        above = min(below + 1, len(net_kw) - 1)
        table = self.tables[t, below] + (place - below) * (
            self.tables[t, above] - self.tables[t, below]
        )
        prices = period.reference_per_kwh, period.rates.buy_per_kwh, period.rates.sell_per_kwh
        step = Step(float(now.load_kw), float(now.solar_kw), *(p.item(now.step) for p in prices))
        return Action(*best_action(self.grid, step, float(now.soc_kwh), float(now.peak_kw), table))

    def _fit(self, now: Observation) -> None:
        period, battery, hours = self.period, self.period.battery, self.period.clock.step_hours
        left = len(period.clock) - now.step
        kept = min(left, max(1, round(REFIT_HOURS / hours)))
        hour = period.clock.hour[now.step :]
        if period.next_rates:
            hour = np.append(
                hour, period.next_rates.clock.hour[: max(1, round(HANDOVER_HOURS / hours))]
            )
        chain = fit_chain(*now.ensemble(len(hour)), hour)
        self.net_kw = chain.load_kw - chain.solar_kw
        soc_kwh = (
            battery.reserve_kwh
            + (battery.capacity_kwh - battery.reserve_kwh)
            * np.linspace(0, 1, SOC_LEVELS) ** SOC_POWER
        )
        end = np.tile(battery.salvage_per_kwh * soc_kwh, (self.net_kw.shape[1], 1))
        if rates := period.next_rates:
            end = np.tile(
                (rates.buy_per_kwh.mean() + rates.sell_per_kwh.mean()) / 2 * soc_kwh,
                (self.net_kw.shape[1], 1),
            )
            following = Chain(*(part[left:] for part in chain))
            grid = self._grid(following, self.demand_per_kw, 0.0, soc_kwh)
            end = tabulate(grid, self._steps(following, rates, 0), following.transitions, end, 0)[
                0
            ][:, 0].copy()
        chain = Chain(*(part[:left] for part in chain))
        self.grid = self._grid(chain, self.demand_per_kw, now.peak_kw, soc_kwh)
        self.tables = tabulate(
            self.grid, self._steps(chain, period.rates, now.step), chain.transitions, end, kept
        )[1]
        self.fitted = range(now.step, now.step + kept)

    def _grid(self, chain: Chain, demand_per_kw: float, peak_kw: float, soc_kwh: Floats) -> Grid:
        period = self.period
        top_kw = float((chain.load_kw - chain.solar_kw).max())
        room_kw = max(top_kw - peak_kw, 0.0) + 0.25 * period.battery.charge_kw + 1e-3
        peaks_kw = (
            peak_kw + room_kw * np.linspace(0, 1, PEAK_LEVELS if demand_per_kw else 2) ** PEAK_POWER
        )
        return Grid(
            storage_of(period.battery, period.clock.step_hours),
            period.demand.table,
            demand_per_kw,
            peaks_kw,
            soc_kwh,
        )

    def _steps(self, chain: Chain, rates: Rates, first: int) -> Floats:
        prices = (
            self.period.demand.reference_prices(rates.buy_per_kwh),
            rates.buy_per_kwh,
            rates.sell_per_kwh,
        )
        columns = [p[first : first + len(chain.load_kw), None] for p in prices]
        return np.ascontiguousarray(
            np.stack(np.broadcast_arrays(chain.load_kw, chain.solar_kw, *columns), axis=-1)
        )
