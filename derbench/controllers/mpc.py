"""Model-predictive control: plan again at each step, on the forecast."""

import numpy as np

from derbench.model.arrays import Floats
from derbench.model.billing import Rates
from derbench.model.margins import Margins, margins, peaks_kw
from derbench.protocol import Action, Controller, Observation, Period
from derbench.solvers.choice import SolverName, solver_named
from derbench.solvers.problem import Problem, during, joined

HORIZON_HOURS = 24
REVIEW_HOURS = 24
HEADROOM = 0.0
STRESS = 0.0
ENS = 0.0
Q = 1.0
PATHS = 4
FLOOR_QUANTILE = 0.5
FLOOR_SCALE = 1.0


class Mpc(Controller):
    def __init__(self, solver: SolverName = "auto") -> None:
        self.solve = solver_named(solver)

    def start(self, period: Period) -> None:
        super().start(period)
        self.horizon = max(2, round(HORIZON_HOURS / period.clock.step_hours))
        self.reviewed = range(0)

    def act(self, now: Observation) -> Action:
        if now.step not in self.reviewed:
            self._review(now)
        period = self.period
        start = now.step - self.reviewed.start
        ahead = slice(start, start + self.horizon)
        reference = self.reference_per_kwh[ahead]
        load_kw, solar_kw, spread_kw = now.forecast(len(reference))
        buy, sell, demand_per_kw, windows, paid_kw = self.prices
        own = len(self.own_windows)
        paid_kw[:own] = np.maximum(
            paid_kw[:own], peaks_kw(period.rates, now.past_net_kw, self.own_windows)
        )
        prices = Margins(buy[ahead], sell[ahead], demand_per_kw, windows[:, ahead], paid_kw)
        is_last = period.next_rates is None and now.step + len(reference) == len(period.clock)
        end_per_kwh = period.battery.salvage_per_kwh if is_last else self.usual_per_kwh
        plan = self.solve(
            Problem(
                period.battery,
                period.demand,
                period.clock.step_hours,
                now.soc_kwh,
                end_per_kwh,
                load_kw,
                solar_kw,
                reference,
                prices,
                HEADROOM * spread_kw,
            )
        )
        b = period.battery
        h = period.clock.step_hours
        battery_kw = plan.battery_kw[0]
        if len(paid_kw) and len(reference) > 1 and (STRESS or ENS):
            own_kw = plan.demand_kw - solar_kw
            w = windows[:, ahead]
            caps = np.maximum(paid_kw, (w * (own_kw + plan.battery_kw)).max(axis=1))
            cap = np.where(w, caps[:, None], np.inf).min(axis=0)
            over = own_kw - cap + STRESS * spread_kw + ENS * self.dev[:, ahead]
            over = np.clip(over[:, 1:], -b.charge_kw, b.discharge_kw)
            need = (
                np.cumsum(
                    np.where(over > 0, over / b.discharge_efficiency, over * b.charge_efficiency),
                    axis=1,
                ).max(axis=1)
                * h
            )
            R = min(b.capacity_kwh, b.reserve_kwh + np.sort(need)[int(Q * (len(need) - 1))])
            x = (R - now.soc_kwh) / h
            want = x / b.charge_efficiency if x > 0 else x * b.discharge_efficiency
            battery_kw = max(battery_kw, min(want, cap[0] - own_kw[0], b.charge_kw))
        return Action(plan.demand_kw[0], battery_kw)

    def _review(self, now: Observation) -> None:
        period = self.period
        left = len(period.clock) - now.step
        self.reviewed = range(
            now.step, now.step + max(1, round(REVIEW_HOURS / period.clock.step_hours))
        )
        seen = len(self.reviewed) + self.horizon
        parts = [(period.rates, now.past_net_kw)]
        if period.next_rates and left < seen:
            parts.append((period.next_rates, np.empty(0)))
        load_kw, solar_kw = now.ensemble(sum(len(r.clock) - len(p) for r, p in parts))
        outlooks, references = [], []
        self.dev = load_kw - solar_kw
        self.dev = self.dev - self.dev.mean(axis=0)
        at = 0
        for rates, past in parts:
            n = len(rates.clock) - len(past)
            outlooks.append(
                self._outlook(
                    rates, past, load_kw[:, at : at + n], solar_kw[:, at : at + n], now.soc_kwh
                )
            )
            references.append(period.demand.reference_prices(rates.buy_per_kwh)[len(past) :])
            at += n
        self.reference_per_kwh = np.concatenate(references)
        self.own_windows = outlooks[0].windows
        self.prices = (
            Margins.joined([outlooks[0].during(slice(now.step, None)), *outlooks[1:]])
            if False
            else joined([during(outlooks[0], slice(now.step, None)), *outlooks[1:]])
        )
        self.usual_per_kwh = (
            float(self.prices.buy_per_kwh.mean() + self.prices.sell_per_kwh.mean()) / 2
        )

    def _outlook(
        self, rates: Rates, past: Floats, load_kw: Floats, solar_kw: Floats, soc_kwh: float
    ) -> Margins:
        period = self.period
        expected = np.concatenate((past, (load_kw - solar_kw).mean(axis=0)))
        whole = margins(rates, expected, period.earlier_bills)
        n = load_kw.shape[1]
        if n <= self.horizon + 1 or not len(whole.paid_kw) or not PATHS:
            return whole
        rest = during(whole, slice(len(past), None))
        reference = period.demand.reference_prices(rates.buy_per_kwh)[len(past) :]
        peaks = []
        for path in np.unique(np.linspace(len(load_kw), 0, PATHS, endpoint=False).astype(int) - 1):
            plan = self.solve(
                Problem(
                    period.battery,
                    period.demand,
                    rates.clock.step_hours,
                    period.battery.capacity_kwh,
                    0.0,
                    load_kw[path],
                    solar_kw[path],
                    reference,
                    rest,
                    np.zeros(n),
                )
            )
            peaks.append(
                (rest.windows * (plan.demand_kw + plan.battery_kw - solar_kw[path])).max(axis=1)
            )
        return whole._replace(
            paid_kw=np.maximum(
                whole.paid_kw, FLOOR_SCALE * np.quantile(peaks, FLOOR_QUANTILE, axis=0)
            )
        )
