"""When each step happens, and which steps share a bill."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, cached_property
from itertools import pairwise
from typing import Literal, Self
from zoneinfo import ZoneInfo

import numpy as np

from derbench.errors import InputError
from derbench.model.arrays import Bools, Floats, Ints, Times, frozen

BillingPeriod = Literal["day", "month"]
_DTYPES = {"day": "datetime64[D]", "month": "datetime64[M]"}
_HOUR = np.timedelta64(3600, "s")


@dataclass(frozen=True, eq=False)
class Clock:
    """The start of each step, in order. Steps are of one length; a gap is steps left out.

    `local` is the wall clock that days and tariff hours follow, so it repeats an hour in autumn.
    `utc_offset_s` is None for stamps that name no zone. `timezone` is the IANA name, if known.
    """

    local: Times
    step_hours: float
    utc_offset_s: Ints | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "local", frozen(self.local, "datetime64[s]"))
        if not 0 < self.step_hours <= 24:
            raise InputError(f"A step lasts up to 24 hours, not {self.step_hours:g}.")

    @classmethod
    def regular(cls, start: str | np.datetime64, steps: int, step_hours: float = 1.0) -> Self:
        """Evenly spaced steps on a clock that never changes."""
        step = np.timedelta64(round(step_hours * 3600), "s")
        return cls(np.datetime64(start) + step * np.arange(steps), step_hours)

    def __len__(self) -> int:
        return len(self.local)

    def __getitem__(self, steps: slice | Bools | Ints) -> Self:
        offsets = None if self.utc_offset_s is None else self.utc_offset_s[steps]
        return replace(self, local=self.local[steps], utc_offset_s=offsets)

    @cached_property
    def utc(self) -> Times:
        """Strictly increasing. The same as `local` for stamps that name no zone."""
        if self.utc_offset_s is None:
            return self.local
        return np.asarray(self.local - self.utc_offset_s.astype("timedelta64[s]"))

    @cached_property
    def date(self) -> Times:
        return self.local.astype("datetime64[D]")

    @cached_property
    def hour(self) -> Floats:
        """Hours since local midnight by the wall clock, such as 13.25."""
        return np.asarray((self.local - self.date) / _HOUR, dtype=np.float64)

    @cached_property
    def month(self) -> Ints:
        """0 is January."""
        return self.local.astype("datetime64[M]").astype(np.int64) % 12

    @cached_property
    def weekday(self) -> Ints:
        """0 is Monday."""
        return (self.date.astype(np.int64) + 3) % 7

    def periods(self, billing_period: BillingPeriod) -> list[slice]:
        """The steps of each calendar day or month."""
        labels = self.local.astype(_DTYPES[billing_period])
        # A clock that goes back across midnight must not reopen the day before.
        ordinals = np.maximum.accumulate(labels.astype(np.int64))
        edges = [0, *(np.flatnonzero(np.diff(ordinals)) + 1).tolist(), len(self)]
        return [slice(start, stop) for start, stop in pairwise(edges) if stop > start]

    def label(self, billing_period: BillingPeriod) -> str:
        """The first step's period, as `2024-05-31` or `2024-05`."""
        return str(self.local[0].astype(_DTYPES[billing_period]))

    def coverage(self, billing_period: BillingPeriod) -> float:
        """The share of the first step's calendar day or month that these steps cover."""
        first = self.local[0].astype(_DTYPES[billing_period])
        start, end = (edge.astype("datetime64[s]").item() for edge in (first, first + 1))
        seconds = (end - start).total_seconds() + self._offset_s(start, 0) - self._offset_s(end, -1)
        return min(1.0, round(len(self) * self.step_hours * 3600) / float(seconds))

    def stamps(self) -> list[str]:
        """ISO 8601 text, with the offset where there is one."""
        texts: list[str] = np.datetime_as_string(self.local).tolist()
        if self.utc_offset_s is None:
            return texts
        return [t + _offset_text(o) for t, o in zip(texts, self.utc_offset_s.tolist(), strict=True)]

    def _offset_s(self, moment: datetime, nearest_step: int) -> float:
        if self.timezone and (offset := ZoneInfo(self.timezone).utcoffset(moment)) is not None:
            return offset.total_seconds()
        return 0.0 if self.utc_offset_s is None else float(self.utc_offset_s[nearest_step])


@cache
def _offset_text(offset_s: int) -> str:
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    return f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}"
