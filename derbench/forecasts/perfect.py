"""The truth as a forecast."""

import numpy as np

from derbench.forecasts.base import Forecast, Forecaster
from derbench.model.arrays import Floats
from derbench.model.scenario import Scenario

NOISY_PATHS = 28


class PerfectForecaster(Forecaster):
    """The truth, with each step's load and solar off by a seeded, normal, relative error."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario.site)
        self._seed = scenario.seed
        self._noise = np.array([[scenario.load_noise], [scenario.solar_noise]])
        self._truth = np.array([scenario.site.load_kw, scenario.site.solar_kw])
        self._told = self._truth.copy()
        if self._noise.any():
            # Drawn for the scored steps alone, so that the length of the history has no say.
            draws = np.random.default_rng(self._seed).standard_normal((len(scenario.scored), 2)).T
            self._told[:, scenario.span] *= np.maximum(1 + self._noise * draws, 0)

    def forecast(self, step: int, steps: int) -> Forecast:
        told = self._told[:, step : step + steps].copy()
        told[:, 0] = self._truth[:, step]
        spread_kw = np.hypot(*(self._noise * told))
        spread_kw[0] = 0
        return Forecast(told[0], told[1], spread_kw)

    def ensemble(self, step: int, steps: int) -> tuple[Floats, Floats]:
        paths = np.array([self.forecast(step, steps)[:2]])
        if self._noise.any():
            rng = np.random.default_rng((self._seed, 1))
            draws = rng.standard_normal((NOISY_PATHS, *paths.shape[1:]))
            paths = paths * np.maximum(1 + self._noise * draws, 0)
        return paths[:, 0], paths[:, 1]
