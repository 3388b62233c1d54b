"""Real URDB records, against reference bills or else sums worked from each record's figures."""

import pandas as pd
import pytest

from derbench.inputs.tariffs import read_tariff

REFERENCED = [
    *("consumers_rsp", "entergy_ar_pst", "flathead_res01", "fpl_gsld1"),
    *("pge_e1_daily_tiers", "sce_gs2_tou_b", "smud_ci_tod3", "south_central_lp1"),
]


@pytest.fixture
def tariff(real_data):
    return lambda name, **options: read_tariff(real_data / "tariffs" / f"{name}.json", **options)


def charges(bill):
    return bill.energy_charge, bill.demand_charge, bill.fixed_charge


@pytest.mark.parametrize("name", REFERENCED)
def test_reference_bills_are_matched_to_the_cent(name, tariff, real_data, bills):
    load = pd.read_csv(real_data / "tariffs" / "reference_load.csv")
    wanted = pd.read_csv(real_data / "tariffs" / "reference_bills.csv").query("tariff == @name")
    ours = bills(tariff(name, metering="net_billing"), load.load_kw - load.solar_kw)
    assert [b.total for b in ours] == pytest.approx(list(wanted.total), abs=0.0051)
    assert [b.energy_charge for b in ours] == pytest.approx(list(wanted.energy), abs=0.0051)
    demand = list(wanted.demand_flat + wanted.demand_tou)
    assert [b.demand_charge for b in ours] == pytest.approx(demand, abs=0.0101)


def test_every_field_of_the_real_records_is_known(real_data):
    paths = list((real_data / "tariffs").glob("*.json"))
    assert len(paths) == 12
    assert not [n for path in paths for n in read_tariff(path).notes if "not known" in n]


def test_a_fixed_charge_per_day(tariff, bills):
    # February 2018 has 20 weekdays, each with 13 part-peak hours.
    (february,) = bills(tariff("pge_e19"), [100] * 672, "2018-02-01")
    energy = 100 * (260 * 0.11253 + 412 * 0.09593)
    assert charges(february) == pytest.approx((energy, 100 * (19.53 + 0.13), 28 * 19.71253))


def test_demand_tiers_that_differ_by_period(tariff, bills):
    # July 2018 has 22 weekdays, each with 6 peak hours for energy. It opens on a Sunday.
    (july,) = bills(tariff("tucson_sgs_demand_tou"), [30, -5] + [10] * 742, "2018-07-01")
    energy = 1320 * (0.133805 + 0.021655) + 6130 * (0.088092 + 0.019543) - 5 * 0.0964
    assert charges(july) == pytest.approx((energy, 7 * 9.95 + 3 * 13.95, 22))


def test_a_ratchet_on_the_summer_months(tariff, bills):
    # June's 300 kW does not count later. July's 200 kW does, at 80%.
    days_kw = [300] * 30 + [200] * 31 + [100] * 61 + [170] * 31 + [50] * 30
    ours = bills(tariff("doniphan_gsl_lookback"), days_kw, "2018-06-01", 24.0)
    assert [b.demand_charge / 15 for b in ours] == pytest.approx([300, 200, 160, 160, 170, 160])
    assert ours[-1].total == pytest.approx(50 * 720 * 0.07581 + 160 * 15 + 40)


def test_a_ratchet_as_a_percentage_by_month(tariff, bills):
    ours = bills(tariff("pge_e20_ratchet"), [1000] * 744 + [100] * 3672, "2018-05-01")
    time_of_use = 100 * (5.88 + 21.19)
    assert ours[1].demand_charge == pytest.approx(500 * 21.3 + time_of_use)
    assert ours[5].demand_charge == pytest.approx(100 * 21.3 + time_of_use)
    # June 2018 has 21 weekdays, each with 6 peak and 7 part-peak hours.
    assert ours[1].energy_charge == pytest.approx(
        12600 * 0.16299 + 14700 * 0.1196 + 44700 * 0.08981
    )
    assert ours[1].fixed_charge == pytest.approx(30 * 45.08771)
