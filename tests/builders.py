"""Short ways to make the small cases that tests reason about by hand."""

import csv

import numpy as np
import pytest
import yaml

from derbench import Battery, Clock, Demand, Scenario, Site, Tariff
from derbench.cli.app import main


def site(load_kw, solar_kw=0.0, start="2024-01-01", step_hours=1.0):
    load_kw = np.asarray(load_kw, dtype=float)
    clock = Clock.regular(start, len(load_kw), step_hours)
    return Site("test", clock, load_kw, np.broadcast_to(solar_kw, load_kw.shape))


def lossless(capacity_kwh, power_kw, **others):
    return Battery(capacity_kwh, power_kw, power_kw, 1, 1, **others)


def foreseen(site, battery, tariff, demand=None, **others):
    return Scenario(site, battery, tariff, demand or Demand(), forecast="perfect", **others)


def daily(buy=0.12, sell=0.06, demand=10):
    return Tariff.flat(buy, sell, demand, "day")


def derbench(*arguments):
    """Run the command in this process, and return its exit status."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def write_config(folder, name="study", **settings):
    path = folder / f"{name}.yaml"
    path.write_text(yaml.safe_dump(settings, sort_keys=False))
    return path


def write_site(path, site):
    lines = map("{},{},{}".format, site.clock.stamps(), site.load_kw, site.solar_kw)
    path.write_text("\n".join(["timestamp,load_kw,solar_kw", *lines]))
    return path


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
