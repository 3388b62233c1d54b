"""A scenario's forecaster, and how far it is off."""

import numpy as np

from derbench.forecasts.base import Forecaster
from derbench.forecasts.history import HistoryForecaster
from derbench.forecasts.perfect import PerfectForecaster
from derbench.model.scenario import Scenario


def forecaster_for(scenario: Scenario) -> Forecaster:
    return (
        PerfectForecaster(scenario)
        if scenario.forecast == "perfect"
        else HistoryForecaster(scenario.site)
    )


def forecast_errors_kw(scenario: Scenario) -> tuple[float, float]:
    """Mean absolute errors of load and of solar over the next 24 hours, from every fifth hour."""
    forecaster, site, span = forecaster_for(scenario), scenario.site, scenario.span
    per_hour = 1 / site.clock.step_hours
    total_kw, count = np.zeros(2), 0
    for step in range(span.start, span.stop, max(1, round(5 * per_hour))):
        ahead = slice(step, min(step + 1 + round(24 * per_hour), span.stop))
        load_kw, solar_kw, _ = forecaster.forecast(step, ahead.stop - step)
        total_kw += np.abs([load_kw - site.load_kw[ahead], solar_kw - site.solar_kw[ahead]]).sum(
            axis=1
        )
        count += len(load_kw) - 1
    load_error_kw, solar_error_kw = (total_kw / max(count, 1)).tolist()
    return load_error_kw, solar_error_kw
