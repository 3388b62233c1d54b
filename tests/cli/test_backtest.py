import shutil
from pathlib import Path

import pytest

from derbench.inputs.documents import read_yaml
from tests.reports.support import read_rows, run, squeezed, write_meter

LOSSLESS = "--charge-efficiency", 1, "--discharge-efficiency", 1


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    """10 kW from 31 January to 28 February, but for one hour at 30."""
    monkeypatch.chdir(tmp_path)
    write_meter(
        Path("m.csv"), "2023-01-31", 29, lambda t: 30 if (t.day, t.hour) == (10, 18) else 10
    )
    tariff(buy_per_kwh=0.1, demand_per_kw=10, fixed_per_period=31)


def tariff(**terms):
    Path("t.yaml").write_text("".join(f"{key}: {value}\n" for key, value in terms.items()))


def backtest(*flags, file="m.csv"):
    return run("backtest", file, "--tariff=t.yaml", "--battery-kwh=12", "--battery-kw=5", *flags)


def test_each_month_is_billed_without_and_with_the_battery(capsys):
    assert backtest(*LOSSLESS, "--controllers=bound") == 0
    text = squeezed(capsys.readouterr().out)
    assert "2023-01* without 125.00 24.00 100.00 1.00 10.00 2023-01-31 00:00" in text
    assert "2023-02 without 1,005.00 674.00 300.00 31.00 30.00 2023-02-10 18:00" in text
    assert "Total without 1,130.00 698.00 400.00 32.00" in text
    # 12 kWh take 0.5 kW off January's one day, and 5 kW is all that can come off February's peak.
    assert "with 118.80 22.80 95.00 1.00 9.50" in text
    assert "saves 55.00 over 29 days, 4.9% of the bill" in text


def test_by_default_mpc_is_set_against_the_bound(capsys):
    assert backtest("--from=2023-02-09", "--to=2023-02-11") == 0
    text = squeezed(capsys.readouterr().out)
    assert "run by mpc" in text
    assert "needs foresight that mpc lacks" in text
    assert "loose" not in text
    assert "needs foresight" in Path("results/m/report.html").read_text()


def test_ending_emptier_is_spent_charge_and_no_saving(capsys):
    tariff(buy_per_kwh=0.2)
    assert backtest(*LOSSLESS, "--controllers=ratp") == 0
    text = squeezed(capsys.readouterr().out)
    assert "Saving Bill cut by Spent charge Wear" in text
    assert "ratp 0.00 2.40 2.40 0.00" in text
    assert "saves nothing" in text


@pytest.mark.parametrize(("minimum", "binds"), [(2000, True), (100, False)])
def test_a_minimum_charge_that_binds_is_named(capsys, minimum, binds):
    tariff(buy_per_kwh=0.1, demand_per_kw=10, fixed_per_period=31, minimum_per_period=minimum)
    assert backtest("--from=2023-02-01", "--controllers=bound") == 0
    printed = capsys.readouterr()
    assert ("saves nothing" in squeezed(printed.out)) == binds
    assert ("at the tariff's minimum" in printed.err) == binds


def test_losses_and_wear_count_against_the_saving(capsys):
    tariff(buy_per_kwh=0.2)
    flags = "--discharge-efficiency=0.9", "--min-soc=0.5", "--wear-per-kwh=0.1"
    assert backtest(*flags, "--controllers=ratp") == 0
    # 6 kWh are spent, and 5.4 delivered.
    assert "ratp -0.66 1.08 1.20 0.54" in squeezed(capsys.readouterr().out)


def test_daily_bills_are_added_up_by_month(capsys):
    tariff(buy_per_kwh=0.1, demand_per_kw=1, billing_period="day")
    assert backtest("--controllers=backup") == 0
    text = squeezed(capsys.readouterr().out)
    assert "2023-01* without 34.00" in text
    assert "2023-02 without 974.00 674.00 300.00 0.00 30.00 2023-02-10 18:00" in text


def test_a_bound_that_may_be_loose_is_called_so(capsys):
    falling = [{"up_to_kw": 27, "demand_per_kw": 20}, {"demand_per_kw": 10}]
    tariff(buy_per_kwh=0.1, demand_charges=[{"tiers": falling}])
    assert backtest("--controllers=ratp,bound", "--from=2023-02-10", "--to=2023-02-10") == 0
    assert "may be loose" in squeezed(capsys.readouterr().out)


def test_the_saved_config_gives_the_same_numbers_wherever_the_project_moves(tmp_path, monkeypatch):
    write_meter(Path("bdgp"), "2023-01-31", 2, lambda t: 2000 + t.hour, "time,1e3")
    write_meter(Path("pv [1].csv"), "2023-01-31", 2, lambda t: 3 * (t.hour == 12), "time,solar")
    flags = ["--solar=pv [1].csv", "--solar-setting=unit=kW", "--load-column=1e3", "--unit=W"]
    flags += ["--timezone=Europe/Oslo", "--holiday=02-01", "--metering=net_metering"]
    assert backtest(*flags, "--controllers=ratp", "--schedules", file="bdgp") == 0
    assert read_yaml(Path("results/bdgp/backtest.yaml")).content["site"]["load_column"] == "1e3"
    assert float(read_rows(Path("results/bdgp/schedules.csv"))[12]["solar_kw"]) == 3

    monkeypatch.chdir(tmp_path.parent)
    moved = Path(shutil.move(tmp_path, f"{tmp_path}-moved"))
    first, again = moved / "results" / "bdgp", moved / "again"
    assert run("sweep", first / "backtest.yaml", "--out", again, "--schedules") == 0
    for name in ("results.csv", "summary.csv", "schedules.csv"):
        assert (again / name).read_bytes() == (first / name).read_bytes()


@pytest.mark.parametrize(
    "flag",
    [
        "--battery-kwh=-1",
        "--battery-kw=nan",
        "--charge-efficiency=95",
        "--discharge-efficiency=0",
        "--initial-soc=2",
        "--min-soc=-1",
        "--wear-per-kwh=-1",
        "--salvage-per-kwh=inf",
        "--from=2023-13-01",
        "--to=2020-01-01",
        "--step-minutes=7",
        "--holiday=xmas",
        "--metering=gross",
        "--tariff=absent.json",
        "--solar=absent.csv",
        "--solar-setting=unit",
        "--solar-setting=unti=W",
        "--solar-setting=unit=W",
        "--timezone=Newyork",
        "--load-column=absent",
        "--controllers=mcp",
        "--controllers=ppo",
        "--controllers=",
    ],
)
def test_a_bad_flag_is_named_and_nothing_is_written(flag, capsys):
    assert backtest(flag) == 2
    message = capsys.readouterr().err
    assert flag.partition("=")[0] in message
    assert "backtest.yaml" not in message
    assert not Path("results").exists()


def test_a_real_record_gives_the_reference_bills(real_data):
    folder = real_data / "tariffs"
    flags = "--tariff", folder / "sce_gs2_tou_b.json", "--metering=net_billing", "--out=out"
    assert backtest(*flags, "--controllers=backup", file=folder / "reference_load.csv") == 0
    rows = read_rows(folder / "reference_bills.csv")
    expected = [float(row["total"]) for row in rows if row["tariff"].startswith("sce_gs2")]
    bills = [float(row["bill"]) for row in read_rows(Path("out/results.csv"))]
    assert bills == pytest.approx(expected, abs=0.01)
