"""Exports of utilities and inverters, against totals that were worked out separately."""

import json

import pytest

from derbench.inputs.meters import MeterSettings, describe, read_meter, read_site

NO_UNIT = {"unit": "kWh"}
EXPORTS = {
    "aew_end_stamps.csv": {},
    "enel_wide_15min.csv": NO_UNIT,
    "enphase_hourly_autumn.csv": {},
    "fluvius_15min_autumn.csv": {},
    "homeassistant_history.csv": NO_UNIT,
    "linznetz_15min_autumn.csv": {},
    "pge_espi_autumn.xml": {},
    "pge_import_export_hourly.csv": {},
    "pge_usage_hourly_spring.csv": {},
    "sma_counter_5min.csv": {},
    "solaredge_hourly_autumn.json": {},
}


@pytest.mark.parametrize("with_zone", [False, True])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_totals_and_peaks(real_data, name, with_zone):
    expected = json.loads((real_data / "meters/expected.json").read_text())[name]
    settings = MeterSettings(timezone=expected["timezone"] if with_zone else None, **EXPORTS[name])
    found = describe(read_meter(real_data / "meters" / name, settings))
    length = None if with_zone else len("2024-05-31T13:00:00")
    for role, channel in expected["channels"].items():
        read = found["channels"]["export" if role == "register" else role]
        assert read["total_kwh"] == pytest.approx(channel["total_kwh"], abs=1e-3)
        assert read["peak_kw"] == pytest.approx(channel["peak_kw"] or read["peak_kw"])
        assert read["peak_start"].startswith(channel.get("peak_start", "")[:length])
    if expected["step_minutes"]:
        assert found["step_minutes"] == expected["step_minutes"]
        assert found["intervals"] == expected["intervals"] + len(expected["missing_starts"])
        assert found["first_start"].startswith(expected["first_start"][:length])
        assert found["last_start"].startswith(expected["last_start"][:length])


@pytest.mark.parametrize(
    ("name", "load_kwh", "solar_kwh"), [("housezero", 13234.44, 14664.5), ("aew_a", 35377, 62438)]
)
def test_a_site_file_gives_its_totals(real_data, name, load_kwh, solar_kwh):
    site = read_site(real_data / f"sites/{name}.csv")
    totals = [kw.sum() * site.clock.step_hours for kw in (site.load_kw, site.solar_kw)]
    assert (totals, site.notes) == (pytest.approx([load_kwh, solar_kwh], abs=0.5), ())


def test_a_gap_of_three_hours_is_short(real_data):
    site = read_site(real_data / "sites/bdgp.csv")
    assert len(site) == 101 * 24 + 10
    assert "Filled 4 steps" in site.notes[0]
