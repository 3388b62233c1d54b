"""Everything that a run depends on, except the controller."""

from dataclasses import KW_ONLY, dataclass, field
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np

from derbench.errors import SettingError, require_range
from derbench.model.battery import Battery
from derbench.model.billing import Rates
from derbench.model.demand import Demand
from derbench.model.site import Site
from derbench.model.tariff import Tariff

ForecastKind = Literal["history", "perfect"]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A site with a battery under a tariff, scored from `first_day` to `last_day` inclusive.

    Days are written `2024-05-31`, and default to all of the site's. Earlier data is history.
    Without `carry_charge`, each billing period starts at the battery's `initial_soc`.
    `solar_noise` is the relative standard deviation of noise on a perfect solar forecast, and
    `load_noise` the same for load. Both are drawn from `seed`.
    """

    site: Site
    battery: Battery
    tariff: Tariff
    demand: Demand = field(default_factory=Demand)
    _: KW_ONLY
    first_day: str | None = None
    last_day: str | None = None
    carry_charge: bool = True
    forecast: ForecastKind = "history"
    solar_noise: float = 0.0
    load_noise: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.forecast not in ("history", "perfect"):
            raise SettingError("forecast", f"is {self.forecast!r}, but must be history or perfect.")
        for key, noise in (("solar", self.solar_noise), ("load", self.load_noise)):
            require_range(f"forecast_noise.{key}", noise)
            if noise and self.forecast != "perfect":
                raise SettingError(
                    f"forecast_noise.{key}",
                    "is added to a perfect forecast. Set forecast: perfect.",
                )
        for key in ("first_day", "last_day"):
            if (day := getattr(self, key)) is not None:
                try:
                    object.__setattr__(self, key, date.fromisoformat(str(day)).isoformat())
                except ValueError:
                    raise SettingError(
                        key, f"is {day!r}, but must be a date such as 2024-05-31."
                    ) from None
        if self.span.start >= self.span.stop:
            raise SettingError("days", f"holds none of the data of {self.site.name}. Widen it.")

    @cached_property
    def span(self) -> slice:
        """The site's steps that are scored."""
        dates = self.site.clock.date
        start = 0 if self.first_day is None else (dates < np.datetime64(self.first_day)).sum()
        stop = (
            len(dates) if self.last_day is None else (dates <= np.datetime64(self.last_day)).sum()
        )
        return slice(int(start), int(stop))

    @cached_property
    def scored(self) -> Site:
        return self.site[self.span]

    @property
    def history(self) -> Site:
        return self.site[: self.span.start]

    @cached_property
    def periods(self) -> list[slice]:
        """The steps of `scored` in each billing period."""
        return self.scored.clock.periods(self.tariff.billing_period)

    @cached_property
    def rates(self) -> list[Rates]:
        """The rates of each billing period."""
        return [self.tariff.rates(self.scored.clock[steps]) for steps in self.periods]

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about the data, the tariff, and how the two fit together."""
        notes = self.site.notes + self.tariff.notes
        window, step = self.tariff.demand_window_minutes, 60 * self.site.clock.step_hours
        if 0 < window < step and self.tariff.demand_charges:
            notes += (
                f"The tariff measures demand over {window:g} minutes, but the data has steps of "
                f"{step:g}, so peaks and demand charges are understated.",
            )
        return notes
