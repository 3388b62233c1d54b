from pathlib import Path

import pytest

from tests.reports.support import run, squeezed

CONFIG = """\
site: {data: housezero}
sizing:
  cost_per_kwh: 100
  cost_per_kw: 50
  lifetime_years: 10
  discount_rate: 0.05
  capacities_kwh: [5]
  powers_kw: [1]
"""


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("home.yaml").write_text(CONFIG)
    return Path("home.yaml")


def test_a_new_price_needs_no_new_runs_and_may_rule_out_a_battery(config, capsys):
    assert run("size", config) == 0
    text = squeezed(capsys.readouterr().out)
    assert "housezero mpc" in text
    assert "housezero bound 5 kWh, 1 kW" in text
    assert Path("results/home/sizing.png").read_bytes().startswith(b"\x89PNG")
    assert "Net present value of each battery" in Path("results/home/report.html").read_text()

    assert run("size", config, "--cost-per-kwh", 1e6) == 0
    printed = capsys.readouterr()
    assert "housezero bound no battery 0 0 0 n/a n/a" in squeezed(printed.out)
    assert "Ran 0 of 6 tasks" in printed.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.05", "5", "line 6: sizing.discount_rate is 5, but must be from 0 to 1. For 5%, write"),
        ("  cost_per_kw: 50\n", "", "sizing.cost_per_kw is missing. Add it, or pass --cost-per-kw"),
        ("lifetime_years", "lifetime", "Did you mean sizing.lifetime_years?"),
        ("[5]", "[0]", "line 7: sizing.capacities_kwh"),
        ("[1]", "[1, -1]", "line 8: sizing.powers_kw.1 is -1"),
        ("powers_kw: [1]", "controller: bound", "line 8: sizing.controller is bound"),
        ("powers_kw: [1]", "controller: mcp", "Did you mean mpc?"),
        (CONFIG[CONFIG.index("sizing") :], "sizing: 3", "line 2: sizing is 3"),
    ],
)
def test_a_fault_in_the_config_is_placed(config, capsys, old, new, message):
    config.write_text(CONFIG.replace(old, new))
    assert run("size", config) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["--discount-rate=5", "--lifetime-years=0", "--cost-per-kw=nan"])
def test_a_bad_flag_is_named_and_the_config_is_not_blamed(config, capsys, flag):
    assert run("size", config, flag) == 2
    assert capsys.readouterr().err.startswith(f"Error: {flag.partition('=')[0]} is ")
