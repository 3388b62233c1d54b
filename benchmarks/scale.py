"""Whole commands on long data and long sweeps: wall time and peak memory."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.common import Usage, command_usage, table, verdict
from derbench import Clock
from derbench.inputs.datasets.profiles import embedded_profile
from derbench.inputs.datasets.synthetic import synthetic_days

Row = tuple[str, str, str]
FLAT_GROWTH = 0.15
"""Memory counts as flat if ten times the tasks take at most this much more."""


def measure() -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _sweep(folder, {"site": {"data": "housezero"}, "controllers": ["mpc", "sdp", "bound"]})
        rows = [_ten_years(folder), _two_cores(folder), _many_tasks(folder)]
    return table(("Measure", "Found", "Target"), rows)


def _sweep(folder: Path, config: dict[str, Any], *flags: str) -> Usage:
    (folder / "study.yaml").write_text(yaml.safe_dump(config))
    shutil.rmtree(folder / "results", ignore_errors=True)
    return command_usage(folder, "sweep", "study.yaml", *flags)


def _ten_years(folder: Path) -> Row:
    config = {
        "site": {"data": "meter.csv"},
        "days": {"carry_charge": False},
        "battery": {"capacity_kwh": 5, "charge_kw": 1, "discharge_kw": 1, "salvage_per_kwh": 0.09},
        "tariff": {
            "buy_per_kwh": 0.12,
            "sell_per_kwh": 0.06,
            "demand_per_kw": 10,
            "billing_period": "day",
        },
        "demand": {"elasticity": -0.1},
        "controllers": ["lsps", "bound"],
    }
    usages = []
    for last_day in ("2011-01-07", "2011-12-31", "2020-12-31"):
        hourly = synthetic_days(embedded_profile("housezero"), "2011-01-01", last_day)
        clock = Clock.regular("2011-01-01", 4 * len(hourly), 0.25)
        hours = np.arange(len(clock)) / 4
        series = (
            np.interp(hours, hours[::4], kw).round(4) for kw in (hourly.load_kw, hourly.solar_kw)
        )
        lines = map("{},{},{}".format, clock.stamps(), *series)
        (folder / "meter.csv").write_text("\n".join(["timestamp,load_kw,solar_kw", *lines]))
        usages.append(_sweep(folder, config))
    week, year, decade = usages
    ratio = (decade.wall_s - week.wall_s) / (year.wall_s - week.wall_s)
    return (
        "Ten years at 15 minutes from a CSV file, `lsps` and `bound`, days independent",
        f"{decade.wall_s:.0f} s and {decade.peak_mb:.0f} MB; "
        f"{ratio:.1f} times one year's time, less start-up",
        verdict("At most 15 times, under 1 GB", ratio <= 15 and decade.peak_mb < 1000),
    )


def _two_cores(folder: Path) -> Row:
    config = {
        "site": {"data": "housezero", "synthetic": True},
        "days": {"from": "2025-01-01", "to": "2025-12-31"},
        "controllers": ["mpc", "sdp"],
        "sweep": {"battery.capacity_kwh": list(range(1, 41))},
    }
    one, two = (_sweep(folder, config, "--jobs", jobs).wall_s for jobs in "12")
    return (
        "80 tasks of a year each, `--jobs 2` against `--jobs 1`",
        f"{two:.0f} s against {one:.0f} s; {one / two:.2f} times faster",
        verdict("1.7 times", one / two >= 1.7),
    )


def _many_tasks(folder: Path) -> Row:
    def usage(tasks: int) -> Usage:
        config = {
            "site": {"data": "housezero"},
            "controllers": ["backup", "ratp", "lsps", "mpc", "bound"],
            "sweep": {"battery.capacity_kwh": np.linspace(1, 50, tasks // 5).tolist()},
        }
        return _sweep(folder, config, "--jobs", "2")

    few, many = usage(1000), usage(10_000)
    return (
        "The client's memory, 10,000 tasks against 1,000",
        f"{many.peak_mb:.0f} MB against {few.peak_mb:.0f} MB; "
        f"{many.wall_s:.0f} s against {few.wall_s:.0f} s",
        verdict(f"At most {FLAT_GROWTH:.0%} more", many.peak_mb <= (1 + FLAT_GROWTH) * few.peak_mb),
    )


if __name__ == "__main__":
    print(measure())
