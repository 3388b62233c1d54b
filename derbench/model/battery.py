"""The battery: limits, losses and what its charge is worth."""

from dataclasses import dataclass

from derbench.errors import SettingError, require_range

MIN_EFFICIENCY = 0.01


@dataclass(frozen=True, slots=True)
class Battery:
    """Power is measured at the building's side of the battery, and is positive when charging.

    `initial_soc` and the reserve `min_soc` are shares of the capacity. `salvage_per_kwh` is paid
    for the charge left at the end, and `wear_per_kwh` is the cost of each kWh delivered.
    """

    capacity_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95
    initial_soc: float = 1.0
    min_soc: float = 0.0
    salvage_per_kwh: float = 0.0
    wear_per_kwh: float = 0.0

    def __post_init__(self) -> None:
        for name in (
            "capacity_kwh",
            "charge_kw",
            "discharge_kw",
            "salvage_per_kwh",
            "wear_per_kwh",
        ):
            require_range(f"battery.{name}", getattr(self, name))
        for name in ("charge_efficiency", "discharge_efficiency"):
            require_range(f"battery.{name}", getattr(self, name), MIN_EFFICIENCY, 1)
        for name in ("initial_soc", "min_soc"):
            require_range(f"battery.{name}", getattr(self, name), 0, 1)
        if self.initial_soc < self.min_soc:
            raise SettingError(
                "battery.initial_soc",
                f"is {self.initial_soc:g}, below the reserve battery.min_soc of {self.min_soc:g}. "
                "Raise the first or lower the second.",
            )

    @property
    def initial_kwh(self) -> float:
        return self.initial_soc * self.capacity_kwh

    @property
    def reserve_kwh(self) -> float:
        return self.min_soc * self.capacity_kwh

    def power_range_kw(self, soc_kwh: float, step_hours: float) -> tuple[float, float]:
        """Lowest and highest power that keep the charge within the battery for one step."""
        stored_kw = (soc_kwh - self.reserve_kwh) * self.discharge_efficiency / step_hours
        room_kw = (self.capacity_kwh - soc_kwh) / self.charge_efficiency / step_hours
        return -min(self.discharge_kw, stored_kw), min(self.charge_kw, room_kw)

    def soc_after_kwh(self, soc_kwh: float, battery_kw: float, step_hours: float) -> float:
        """The charge after a step at a feasible power (equation 2 of the paper)."""
        if battery_kw > 0:
            return min(
                self.capacity_kwh, soc_kwh + battery_kw * step_hours * self.charge_efficiency
            )
        return max(self.reserve_kwh, soc_kwh + battery_kw * step_hours / self.discharge_efficiency)
