"""Random URDB records, billed here and by PySAM's own converter and Utilityrate5."""

import copy

import numpy as np
import pytest

Utilityrate5 = pytest.importorskip("PySAM.Utilityrate5")
UtilityRateTools = pytest.importorskip("PySAM.UtilityRateTools")

NET_METERING_WITH_CREDITS = 1


def random_record(rng):
    """Within what PySAM takes: all periods have the same tier limits."""

    def schedule(periods):
        return np.repeat(rng.integers(0, periods, (12, 6)), 4, axis=1).tolist()

    def structure(periods, top, price, **shared):
        limits = [{"max": limit} for limit in np.sort(rng.uniform(0, top, rng.integers(3)))]
        return [
            [
                {"rate": rng.uniform(0, price), "adj": rng.uniform(0, price / 9), **limit, **shared}
                for limit in [*limits, {}]
            ]
            for _ in range(periods)
        ]

    unit, top = [("kWh", 3e4), ("kWh daily", 1e3), ("kWh/kW", 250), ("kWh/kW daily", 8)][
        rng.integers(4)
    ]
    energy = structure(3, top, 0.3, unit=unit)
    for tiers, sell in zip(energy, rng.uniform(0.01, 0.2, 3), strict=True):
        for tier in tiers:
            tier["sell"] = sell
    return {
        "dgrules": ["Net Billing Instantaneous", "Net Metering"][rng.integers(2)],
        "energyratestructure": energy,
        "energyweekdayschedule": schedule(3),
        "energyweekendschedule": schedule(3),
        "flatdemandstructure": structure(2, 150, 20),
        "flatdemandmonths": rng.integers(0, 2, 12).tolist(),
        "demandratestructure": structure(3, 150, 10),
        "demandweekdayschedule": schedule(3),
        "demandweekendschedule": schedule(3),
        "fixedchargefirstmeter": rng.uniform(0, 100),
        "fixedchargeunits": ["$/month", "$/year"][rng.integers(2)],
        "mincharge": rng.uniform(0, 8000),
        "minchargeunits": "$/month",
    }


def pysam_bills(record, net_kw, **overrides):
    model = Utilityrate5.new()
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": np.maximum(-net_kw, 0).tolist(), "degradation": [0]})
    model.Load.load = np.maximum(net_kw, 0).tolist()
    rates = UtilityRateTools.URDBv8_to_ElectricityRates(copy.deepcopy(record))
    if record["dgrules"] == "Net Metering":
        rates["ur_metering_option"] = NET_METERING_WITH_CREDITS
    model.ElectricityRates.assign(rates | overrides)
    model.execute()
    return list(model.Outputs.year1_monthly_utility_bill_w_sys)


@pytest.mark.parametrize("seed", range(30))
def test_random_records(seed, read, bills):
    rng = np.random.default_rng(seed)
    record, steps_an_hour = random_record(rng), 1 if seed % 5 else 4
    net_kw = rng.normal(30, 40, 8760 * steps_an_hour)
    ours = bills(read(record), net_kw, step_hours=1 / steps_an_hour)
    assert [b.total for b in ours] == pytest.approx(pysam_bills(record, net_kw), abs=0.005)


@pytest.mark.parametrize("seed", range(4))
def test_random_ratchets(seed, read, bills):
    rng = np.random.default_rng(seed)
    record = {k: v for k, v in random_record(rng).items() if not k.startswith("demand")}
    share, months = rng.uniform(0.6, 1), int(rng.integers(1, 12))
    net_kw = rng.normal(30, 40, 8760) * np.repeat(rng.uniform(0.3, 2, 12), 730)
    theirs = pysam_bills(  # PySAM's converter drops the month's own peak, so this is set by hand.
        record,
        net_kw,
        ur_enable_billing_demand=1,
        ur_billing_demand_minimum=0,
        ur_billing_demand_lookback_period=months,
        ur_billing_demand_lookback_percentages=[[100 * share, 1]] * 12,
        ur_dc_billing_demand_periods=[[1, 1]],
        ur_yearzero_usage_peaks=[0] * 12,
    )
    ours = bills(read(record | {"lookbackpercent": share, "lookbackrange": months}), net_kw)
    assert [b.total for b in ours] == pytest.approx(theirs, abs=0.005)


def test_tiers_in_kwh_within_blocks_in_kwh_per_kw(read, bills):
    rng = np.random.default_rng(0)
    tiers = [
        {"max": 200, "unit": "kWh/kW", "rate": 0},
        {"max": 3000, "unit": "kWh", "rate": 0.13},
        {"max": 30000, "unit": "kWh", "rate": 0.11},
        {"max": 1e38, "unit": "kWh", "rate": 0.08},
        {"max": 400, "unit": "kWh/kW", "rate": 0.02},
        {"unit": "kWh/kW", "rate": 0.01},
    ]
    record = random_record(rng) | {"energyratestructure": [tiers] * 3, "mincharge": 0}
    net_kw = rng.uniform(0.3, 1, 8760) * np.repeat(np.geomspace(5, 500, 12), 730)
    ours = bills(read(record), net_kw)
    assert [b.total for b in ours] == pytest.approx(pysam_bills(record, net_kw), abs=0.005)
