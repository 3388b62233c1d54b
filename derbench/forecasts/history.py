"""Forecasts from the site's own past."""

import numpy as np

from derbench.forecasts.analogues import Analogues, analogues_of
from derbench.forecasts.base import Forecast, Forecaster
from derbench.model.arrays import Floats, frozen
from derbench.model.site import Site

WINDOW_DAYS = 28
RECENCY_DAYS = 7.0
BLIP_HOURS = 2.0
LEVEL_HOURS = 12.0
LEVEL_FADE_HOURS = 36.0
SKY_HOURS = 2.0
SKY_FADE_HOURS = 10.0


class HistoryForecaster(Forecaster):
    """The usual day of the last weeks, corrected by how the last hours have departed from it.

    Load departs by a short blip and a lasting level. Solar departs by the clearness of the sky.
    With no earlier day, load and solar are taken to stay as they are.
    """

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        clock = site.clock
        self._slots_per_day = max(1, round(24 / clock.step_hours))
        slots = (clock.hour * self._slots_per_day / 24 + 1e-9).astype(np.int64)
        self._slot = slots
        self._day = np.maximum.accumulate(clock.date.astype(np.int64))
        self._kind = (clock.weekday >= 5).astype(np.int64)
        self._today = range(0)
        self._fades = np.empty((4, 0))

    def forecast(self, step: int, steps: int) -> Forecast:
        self._turn_to(step)
        steps = min(steps, len(self._site) - step)
        usual = self._usual(step, steps)
        if self._fades.shape[1] < steps:
            self._fades = self._fade_curves(steps)
        blip_fade, level_fade, sky_fade, growth = self._fades[:, :steps]
        blip_kw, level_kw, sky, solar_blip_kw = self._departures[step - self._today.start]
        load_kw = np.maximum(usual[0] + blip_kw * blip_fade + level_kw * level_fade, 0.0)
        solar_kw = np.maximum(usual[1] * (1 + sky * sky_fade) + solar_blip_kw * blip_fade, 0.0)
        load_kw[0], solar_kw[0] = self._site.load_kw[step], self._site.solar_kw[step]
        return Forecast(load_kw, solar_kw, usual[2] * growth)

    def ensemble(self, step: int, steps: int) -> tuple[Floats, Floats]:
        """Each path replays the recent days in their order, from a different day onward."""
        self._turn_to(step)
        past, ahead = self._analogues, slice(step, step + steps)
        days = np.arange(len(past.load_kw))[:, None] + (self._day[ahead] - self._day[step])
        days %= len(past.load_kw)
        load_days = days.copy()
        for kind, alike in enumerate(past.alike):
            columns = self._kind[ahead] == kind
            load_days[:, columns] = alike[days[:, columns] * len(alike) // len(past.load_kw)]
        solar_kw = past.solar_kw[days, self._slot[ahead]]
        # Days lengthen or shorten over the window, so old days are scaled to the recent ones.
        season = self._usual(step, solar_kw.shape[1])[1] / np.maximum(solar_kw.mean(axis=0), 1e-12)
        return past.load_kw[load_days, self._slot[ahead]], solar_kw * season

    def _usual(self, step: int, steps: int) -> Floats:
        start = step - self._today.start
        if self._ahead.shape[1] < start + steps:
            ahead = slice(self._today.start, self._today.stop + steps)
            self._ahead: Floats = self._analogues.usual[:, self._kind[ahead], self._slot[ahead]]
        return self._ahead[:, start : start + steps]

    def _fade_curves(self, steps: int) -> Floats:
        hours = np.arange(steps) * self._site.clock.step_hours
        fades = np.exp(-hours / np.array([[BLIP_HOURS], [LEVEL_FADE_HOURS], [SKY_FADE_HOURS]]))
        return frozen([*fades, np.sqrt(1 - fades[0] ** 2)])

    def _turn_to(self, step: int) -> None:
        """Fit once a day, on the days before it."""
        if step in self._today:
            return
        day = self._day[step]
        yesterday, start, stop = np.searchsorted(self._day, [day - 1, day, day + 1]).tolist()
        self._today = range(start, stop)
        self._analogues = self._fit(start)
        self._ahead = np.empty((3, 0))
        self._departures = self._track(slice(yesterday, stop))[start - yesterday :]

    def _fit(self, stop: int) -> Analogues:
        site = self._site
        if stop == 0:
            first = np.full((1, self._slots_per_day), site.load_kw[0])
            return analogues_of(first, np.zeros_like(first), np.zeros(1, np.int64), np.ones(1))
        seen = slice(int(np.searchsorted(self._day, self._day[stop - 1] - WINDOW_DAYS + 1)), stop)
        days, firsts, rows = np.unique(self._day[seen], return_index=True, return_inverse=True)
        tables = np.full((2, len(days), self._slots_per_day), np.nan)
        tables[:, rows, self._slot[seen]] = site.load_kw[seen], site.solar_kw[seen]
        if (missing := np.isnan(tables)).any():
            counts = (~missing).sum(axis=1, keepdims=True)
            means = np.nansum(tables, axis=1, keepdims=True) / np.maximum(counts, 1)
            never_seen = np.array([site.load_kw[seen].mean(), 0.0])[:, None, None]
            tables = np.where(missing, np.where(counts > 0, means, never_seen), tables)
        weights = np.exp((days - days[-1]) / RECENCY_DAYS)
        return analogues_of(tables[0], tables[1], self._kind[seen][firsts], weights)

    def _track(self, steps: slice) -> list[tuple[float, float, float, float]]:
        """Each step's departures from the usual, from that step and earlier ones only."""
        site, hours = self._site, self._site.clock.step_hours
        usual = self._analogues.usual[:2, self._kind[steps], self._slot[steps]]
        level_gain, sky_memory = 1 - np.exp(-hours / LEVEL_HOURS), np.exp(-hours / SKY_HOURS)
        level_gain, sky_memory = float(level_gain), float(sky_memory)
        # Dim steps say little about the sky, so a little usual sun is always mixed in.
        dim_kw = 0.05 * float(self._analogues.usual[1].max()) / (1 - sky_memory) + 1e-9
        level_kw = extra_sun_kw = usual_sun_kw = 0.0
        departures = []
        rows = np.array([site.load_kw[steps] - usual[0], site.solar_kw[steps] - usual[1], usual[1]])
        for extra_load_kw, extra_solar_kw, usual_solar_kw in rows.T.tolist():
            level_kw += level_gain * (extra_load_kw - level_kw)
            extra_sun_kw = sky_memory * extra_sun_kw + extra_solar_kw
            usual_sun_kw = sky_memory * usual_sun_kw + usual_solar_kw
            sky = extra_sun_kw / (usual_sun_kw + dim_kw) if dim_kw > 1e-9 else 0.0
            solar_blip_kw = extra_solar_kw - sky * usual_solar_kw
            departures.append((extra_load_kw - level_kw, level_kw, sky, solar_blip_kw))
        return departures
