"""A building's measured load and solar."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from derbench.errors import InputError, SettingError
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

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the times and the readings, whatever file they came from."""
        clock = self.clock
        digest = hashlib.sha256(repr(float(clock.step_hours)).encode())
        for values in (clock.local, clock.utc, self.load_kw, self.solar_kw):
            digest.update(values.tobytes())
        return digest.hexdigest()

    def coarsened(self, step_minutes: float) -> Self:
        """Means over longer steps that start on the wall clock. One that lacks data is left out."""
        clock, step_s = self.clock, round(step_minutes * 60)
        size, rest = divmod(step_s, round(clock.step_hours * 3600))
        if rest or not size or 3600 % step_s:
            raise SettingError(
                "site.step_minutes",
                f"is {step_minutes:g}, but must divide an hour and be a multiple of the data's "
                f"step of {clock.step_hours * 60:g} minutes.",
            )
        past_s = clock.local.astype(np.int64) % step_s
        starts_s = clock.utc.astype(np.int64) - past_s
        _, firsts, counts = np.unique(starts_s, return_index=True, return_counts=True)
        whole = (counts == size) & (past_s[firsts] == 0)
        load_kw, solar_kw = (
            np.add.reduceat(kw, firsts)[whole] / size for kw in (self.load_kw, self.solar_kw)
        )
        notes = self.notes
        if dropped := int(counts[~whole].sum()):
            notes += (f"{self.name}: Left out {dropped} readings that fill no whole longer step.",)
        longer = replace(clock[firsts[whole]], step_hours=step_s / 3600)
        return replace(self, clock=longer, load_kw=load_kw, solar_kw=solar_kw, notes=notes)
