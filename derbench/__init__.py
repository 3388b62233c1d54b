"""A benchmark for scheduling a battery and flexible demand under demand charges.

The names in `__all__` and `derbench.testing` are the public API. All else may change.
"""

import gymnasium

from derbench.api import load_ppo, load_scenario, load_site, load_tariff
from derbench.errors import InputError, RunError, UnsupportedError
from derbench.model.battery import Battery
from derbench.model.clock import Clock
from derbench.model.demand import Demand, Device
from derbench.model.scenario import Scenario
from derbench.model.site import Site
from derbench.model.tariff import Tariff
from derbench.protocol import Action, Controller, Observation, Period
from derbench.results import Result, simulate
from derbench.version import __version__

__all__ = [
    "Action",
    "Battery",
    "Clock",
    "Controller",
    "Demand",
    "Device",
    "InputError",
    "Observation",
    "Period",
    "Result",
    "RunError",
    "Scenario",
    "Site",
    "Tariff",
    "UnsupportedError",
    "__version__",
    "load_ppo",
    "load_scenario",
    "load_site",
    "load_tariff",
    "simulate",
]

gymnasium.register("derbench/Building-v0", entry_point="derbench.api:make_env")
