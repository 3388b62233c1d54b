from dataclasses import replace

import numpy as np
import pytest

from derbench import Scenario, load_scenario
from derbench.forecasts.choice import forecast_errors_kw, forecaster_for
from tests.builders import daily, foreseen, lossless, site

HOURS = np.arange(24)
SUN = np.maximum(6 - abs(HOURS - 12), 0.0)


def on(readings, **others):
    return Scenario(readings, lossless(1, 1), daily(), **others)


def test_days_that_repeat_are_forecast_exactly():
    scenario = on(site(np.tile(1.0 + HOURS, 5), np.tile(SUN, 5)), first_day="2024-01-04")
    assert forecast_errors_kw(scenario) == pytest.approx((0, 0), abs=1e-12)


def test_weekends_are_told_from_weekdays():
    week = np.repeat([10.0, 10, 10, 10, 10, 2, 2], 24)
    forecaster = forecaster_for(on(site(np.tile(week, 4))))
    friday = (21 + 4) * 24
    assert forecaster.forecast(friday, 48).load_kw == pytest.approx(np.repeat([10, 2], 24))
    assert (forecaster.ensemble(friday, 48)[0] == np.repeat([10, 2], 24)).all()


def test_a_dull_morning_and_a_busy_one_correct_the_afternoon():
    readings = site(np.repeat([1.0, 1, 2], 24), np.concatenate([SUN, SUN, SUN / 4]))
    forecast = forecaster_for(on(readings)).forecast(48 + 11, 3)
    assert (forecast.load_kw[0], forecast.solar_kw[0]) == (2, 5 / 4)
    assert 1.5 < forecast.load_kw[2] < 2
    assert 5 / 4 < forecast.solar_kw[2] < 5 / 2


def test_with_no_history_the_load_is_taken_to_stay():
    forecast = forecaster_for(on(site([3, 50, 50]))).forecast(0, 3)
    assert forecast.load_kw.tolist() == [3, 3, 3]


def test_history_with_holes_still_gives_the_usual_day():
    readings = site(np.tile(1.0 + HOURS, 6))
    holed = readings[np.r_[5:30, 60:144]]
    assert forecaster_for(on(holed)).forecast(len(holed) - 24, 24).load_kw == pytest.approx(
        1 + HOURS
    )


def test_noise_has_the_size_asked_for_and_follows_the_seed():
    scenario = foreseen(site([2] * 2400, 10), lossless(1, 1), daily(), solar_noise=0.2)
    load_error, solar_error = forecast_errors_kw(scenario)
    assert load_error == 0
    assert solar_error == pytest.approx(2 * (2 / np.pi) ** 0.5, rel=0.05)
    assert forecast_errors_kw(scenario)[1] == solar_error
    assert forecast_errors_kw(replace(scenario, seed=1))[1] != solar_error


def test_on_a_real_year_it_beats_repeating_yesterday(real_data):
    config = {"site": {"data": "housezero"}, "days": {"from": "2023-06-29"}}
    scenario = load_scenario(config, data_dir=real_data / "sites")
    series = np.array([scenario.scored.load_kw, scenario.scored.solar_kw])
    assert (forecast_errors_kw(scenario) < abs(series[:, 24:] - series[:, :-24]).mean(axis=1)).all()
