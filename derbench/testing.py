"""The contract that every controller keeps, to be run on your own.

    def test_contract():
        derbench.testing.check_controller(MyController)

It needs Hypothesis, which comes with derbench's `test` extra.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from derbench.errors import UnsupportedError
from derbench.model.arrays import Floats
from derbench.model.battery import Battery
from derbench.model.clock import Clock
from derbench.model.demand import Demand, Device
from derbench.model.scenario import Scenario
from derbench.model.site import Site
from derbench.model.tariff import Tariff
from derbench.protocol import Controller
from derbench.results import Result, simulate

__all__ = ["check_controller", "scenarios"]

TOLERANCE = 1e-6


def check_controller(make: Callable[[], Controller | str], *, examples: int = 40) -> None:
    """Raise an `AssertionError`, with a small scenario that shows it, if the contract is broken.

    `make` gives a fresh controller; a class will do. On seeded random scenarios it must give finite
    actions, stay within the limits and below the bound, act the same way twice, and change no
    action when only later data changes. It may refuse some scenarios with `UnsupportedError`.
    """
    served = []

    @settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        report_multiple_bugs=False,
    )
    @given(scenarios(), st.floats(0, 1))
    def check(scenario: Scenario, cut: float) -> None:
        try:
            result = simulate(make(), scenario)
        except UnsupportedError:
            return
        served.append(True)
        _check_limits(result)
        bound = simulate("bound", scenario).surplus
        _require(
            result.surplus <= bound + TOLERANCE * (1 + abs(bound)), "It beats the upper bound."
        )
        if result.controller != "bound":
            _check_causality(make, result, kept=1 + int(cut * (len(scenario.scored) - 1)))

    check()
    _require(bool(served), "It refused every scenario, so nothing was checked.")


@st.composite
def scenarios(draw: st.DrawFn) -> Scenario:
    """A Hypothesis strategy for small scenarios, rich in zeros and ties, forecast from history."""

    def pick(*values: float) -> float:
        return draw(st.sampled_from(values))

    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    step_hours = pick(1.0, 0.5, 3.0)
    history_days = int(pick(0, 1, 9))
    steps = round(24 * history_days / step_hours) + draw(st.integers(1, round(50 / step_hours)))
    clock = Clock.regular(np.datetime64("2024-01-31") - history_days, steps, step_hours)
    daylight = np.maximum(np.sin((clock.hour - 6) * np.pi / 12), 0)
    load_kw = pick(2, 40, 0) * rng.random(steps) * (rng.random(steps) > 0.1)
    site = Site("random", clock, load_kw, pick(5, 0, 60) * daylight * rng.random(steps))

    reserve = pick(0, 0.2)
    battery = Battery(
        capacity_kwh=pick(5, 0, 100),
        charge_kw=pick(1, 0, 20),
        discharge_kw=pick(1, 0, 30),
        charge_efficiency=pick(0.95, 1, 0.7),
        discharge_efficiency=pick(0.95, 1, 0.8),
        initial_soc=pick(1, 0.5, reserve),
        min_soc=reserve,
        salvage_per_kwh=pick(0.09, 0, 0.12, 15),
        wear_per_kwh=pick(0, 0.03),
    )
    buy_per_kwh = np.where(clock.hour >= 17, pick(0.12, 0.3), 0.12)
    tariff = Tariff.from_prices(
        clock,
        buy_per_kwh,
        sell_per_kwh=pick(0.06, 0, 0.12, -0.05),
        demand_per_kw=pick(10, 0, 0.5),
        billing_period=draw(st.sampled_from(("day", "month"))),
        fixed_per_period=pick(0, 1),
    )
    mixed = Demand(
        (Device(0.5), Device(0.3, -0.2, min_ratio=0.5), Device(0.2, -1.0, max_ratio=1.1))
    )
    demand = draw(st.sampled_from((Demand(), Demand.elastic(-0.1), mixed)))
    return Scenario(
        site, battery, tariff, demand, first_day="2024-01-31", carry_charge=draw(st.booleans())
    )


def _check_limits(result: Result) -> None:
    battery, site = result.scenario.battery, result.scenario.scored
    demand_kw, battery_kw, soc_kwh, _ = result.actions
    low, high = result.scenario.demand.ratio_range
    limits: dict[str, tuple[Floats | float, Floats, Floats | float]] = {
        "demand": (low * site.load_kw, demand_kw, high * site.load_kw),
        "battery power": (-battery.discharge_kw, battery_kw, battery.charge_kw),
        "charge": (battery.reserve_kwh, soc_kwh, battery.capacity_kwh),
    }
    for name, (lowest, values, highest) in limits.items():
        within = (lowest - TOLERANCE <= values) & (values <= highest + TOLERANCE)
        _require(bool(within.all()), f"Its {name} leaves the limits at step {within.argmin()}.")


def _check_causality(make: Callable[[], Controller | str], result: Result, kept: int) -> None:
    scenario, site = result.scenario, result.scenario.site
    later = np.arange(len(site)) >= scenario.span.start + kept
    changed = replace(
        site,
        load_kw=np.where(later, 3 * site.load_kw + 7, site.load_kw),
        solar_kw=np.where(later, 11 * (site.solar_kw == 0), site.solar_kw),
    )
    again = simulate(make(), replace(scenario, site=changed))
    _require(
        np.array_equal(again.actions[:, :kept], result.actions[:, :kept]),
        f"Its first {kept} actions moved when only later data changed. It either sees the future "
        "or draws random numbers without a seed.",
    )


def _require(holds: bool, message: str) -> None:
    # Not `assert`, which Python can be told to skip.
    if not holds:
        raise AssertionError(message)
