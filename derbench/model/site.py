"""A building's measured load and solar."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from derbench.errors import InputError
from derbench.model.arrays import Bools, Floats, Ints, frozen
from derbench.model.clock import Clock


@dataclass(frozen=True, eq=False)
class Site:
    """Mean load and solar power over each step of `clock`.

    `notes` are the warnings of whatever read the data: guesses made, gaps filled, days left out.
    """

    name: str
    clock: Clock
    load_kw: Floats
    solar_kw: Floats
    notes: tuple[str, ...] = ()
    synthetic: bool = False

    def __post_init__(self) -> None:
        for name in ("load_kw", "solar_kw"):
            values = frozen(getattr(self, name))
            if values.shape != (len(self.clock),):
                raise InputError(f"{self.name}: {name} needs one value for each step of the clock.")
            if not (np.isfinite(values) & (values >= 0)).all():
                raise InputError(f"{self.name}: {name} must be finite and not negative.")
            object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.clock)

    def __getitem__(self, steps: slice | Bools | Ints) -> Self:
        return replace(
            self,
            clock=self.clock[steps],
            load_kw=self.load_kw[steps],
            solar_kw=self.solar_kw[steps],
        )

    @property
    def net_kw(self) -> Floats:
        """What the meter sees with no battery and no change of demand."""
        return self.load_kw - self.solar_kw
