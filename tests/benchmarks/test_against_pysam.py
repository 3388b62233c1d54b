"""The comparison is fair only if PySAM has our year, our tariff and our battery."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from derbench import Clock, Site, simulate

Utilityrate5 = pytest.importorskip("PySAM.Utilityrate5")

from benchmarks import against_pysam as bench  # noqa: E402
from benchmarks import pysam_battery as pysam  # noqa: E402


@pytest.fixture
def scenario():
    (synthetic,) = bench.scenarios()
    return synthetic


def executed(scenario, dispatch):
    model = pysam.model_of(scenario, dispatch)
    model.execute()
    return model


def test_a_made_up_year_is_labelled(scenario):
    assert "synthetic" in scenario.site.name


@pytest.mark.parametrize(("capacity_kwh", "power_kw"), [(10, 5), (20, 10), (13.5, 3)])
def test_pysams_battery_has_the_size_asked_for(scenario, capacity_kwh, power_kw):
    size = pysam.measured_size(bench.scenario_of(scenario.site, capacity_kwh, power_kw))
    assert size == pytest.approx((0.95 * capacity_kwh, power_kw, power_kw, 0.95**2), rel=0.002)


def test_pysams_own_bill_of_its_schedule_is_ours(scenario):
    model = executed(scenario, pysam.PEAK_SHAVING | pysam.LOOK_BEHIND)
    utility = Utilityrate5.from_existing(model)
    utility.SystemOutput.degradation = [0]
    utility.execute()
    ours = bench.monthly_bills(scenario, pysam.battery_kw(model))
    assert ours == pytest.approx(utility.Outputs.year1_monthly_utility_bill_w_sys, abs=0.005)


def test_the_same_rule_saves_the_same_in_both_batteries(scenario):
    theirs = bench.score_pysam(pysam.SELF_CONSUMPTION, scenario)
    assert theirs.saving == pytest.approx(bench.score_ours("ratp", scenario).saving, rel=0.005)


def test_a_saving_is_the_simulators_gain_in_surplus(scenario):
    without = replace(scenario, battery=replace(scenario.battery, charge_kw=0, discharge_kw=0))
    gain = simulate("ratp", scenario).surplus - simulate("ratp", without).surplus
    assert bench.score_ours("ratp", scenario).saving == pytest.approx(gain)


@pytest.mark.parametrize(("series", "factor"), [("load_kw", 5), ("solar_kw", 0)])
@pytest.mark.parametrize(
    ("forecast", "sees"), [(pysam.LOOK_BEHIND, False), (pysam.LOOK_AHEAD, True)]
)
def test_only_look_ahead_sees_the_rest_of_the_day(scenario, series, factor, forecast, sees):
    morning = (31 + 28 + 31) * 24 + 6
    changed_kw = getattr(scenario.site, series).copy()
    changed_kw[morning : morning + 18] *= factor
    changed = replace(scenario, site=replace(scenario.site, **{series: changed_kw}))
    # The models are kept, because PySAM frees a model's outputs with it.
    models = [executed(s, pysam.PEAK_SHAVING | forecast) for s in (scenario, changed)]
    before, after = (model.Outputs.grid_power_target[:morning] for model in models)
    assert (before != after) == sees


def test_a_year_from_june_is_laid_out_from_january_in_standard_time():
    def stamp(times):
        return np.array(times.month * 1e4 + times.day * 100 + times.hour)

    times = pd.date_range("2023-06", "2024-06", freq="30min", tz="America/New_York")[:-1]
    offsets_s = np.array([time.utcoffset().total_seconds() for time in times], dtype=np.int64)
    clock = Clock(times.tz_localize(None).to_numpy(), 0.5, offsets_s)
    site = Site("", clock, stamp(times.tz_convert("Etc/GMT+5")), np.array(times.minute))
    year = bench.plain_year(site)
    assert year.clock.stamps()[0] == "2023-01-01T00:00:00"
    assert (year.load_kw == stamp(pd.date_range("2023", periods=8760, freq="h"))).all()
    assert (year.solar_kw == 15).all()


def test_part_of_a_year_is_refused(scenario):
    with pytest.raises(ValueError, match="every hour"):
        bench.plain_year(scenario.site[:-1])


def test_a_miss_is_reported():
    scores = dict.fromkeys(bench.DISPATCHES, bench.Score(saving=100, cpu_s=2))
    scores |= dict.fromkeys(bench.CAUSAL, bench.Score(saving=101, cpu_s=3))
    text = bench.verdicts(scores | {"lsps": bench.Score(saving=99, cpu_s=1)})
    assert "`lsps` **no**, `mpc` yes" in text
    assert "retail-rate dispatch: **no**" in text
