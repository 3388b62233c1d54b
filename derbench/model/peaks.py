"""Demand charges: how peaks are measured, what they cost, and how long they are remembered."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from derbench.errors import require_range
from derbench.model.arrays import Bools, Floats, Ints
from derbench.model.clock import Clock
from derbench.model.hours import ALL_MONTHS

MAX_LOOKBACK_MONTHS = 120


@dataclass(frozen=True, eq=False)
class DemandMeter:
    """Turns steps into readings: the mean net load over each demand window.

    Step `step[i]` has the weight `weight[i]` in reading `reading[i]`. Entries are in time order.
    """

    reading: Ints
    step: Ints
    weight: Floats

    @classmethod
    def of(cls, clock: Clock, window_minutes: float) -> Self:
        """Windows follow each other from midnight. One with missing steps averages the rest."""
        step_s, window_s = round(clock.step_hours * 3600), round(window_minutes * 60)
        steps = np.arange(len(clock))
        if window_s <= step_s:
            return cls(steps, steps, np.ones(len(clock)))
        into_window_s = (clock.local - clock.date).astype(np.int64) % window_s
        # A window is known by its start in UTC, which keeps the repeated autumn hour apart.
        opened_s = clock.utc.astype(np.int64) - into_window_s
        inside_s = np.minimum(step_s, window_s - into_window_s)
        overlap_s = np.column_stack([inside_s, step_s - inside_s]).ravel()
        kept = overlap_s > 0
        window = np.column_stack([opened_s, opened_s + window_s]).ravel()[kept]
        reading = np.cumsum(np.diff(window, prepend=window[:1]) != 0)
        weight = overlap_s[kept] / np.bincount(reading, overlap_s[kept])[reading]
        return cls(reading, np.repeat(steps, 2)[kept], weight)

    def readings_kw(self, net_kw: Floats) -> Floats:
        """The readings of the windows that are complete after the steps of `net_kw`."""
        known = int(np.searchsorted(self.step, len(net_kw)))
        weighted_kw = self.weight[:known] * net_kw[self.step[:known]]
        readings_kw = np.bincount(self.reading[:known], weighted_kw).astype(np.float64)
        return readings_kw[: self.reading[known]] if known < len(self.step) else readings_kw

    def touching(self, steps: Bools) -> Bools:
        """The readings that hold any of `steps`."""
        return np.bincount(self.reading, steps[self.step]) > 0

    def peak_kw(self, readings_kw: Floats, steps: Bools) -> float:
        """The highest reading in `steps`, and never below 0."""
        counted = self.touching(steps)[: len(readings_kw)]
        return float(readings_kw.max(initial=0.0, where=counted))

    def first_step(self, reading: int) -> int:
        return int(self.step[np.searchsorted(self.reading, reading)])


@dataclass(frozen=True, eq=False)
class DemandRate:
    """A charge on the peak over `steps`: `per_kw[i]` for each kW from `starts_kw[i]` to the next.

    A charge that `follows_ratchet` is on the billing demand, which ratchets can hold up.
    """

    steps: Bools
    starts_kw: Floats
    per_kw: Floats
    follows_ratchet: bool

    def charge(self, demand_kw: float) -> float:
        rises = np.diff(self.per_kw, prepend=0.0)
        return float(rises @ np.maximum(demand_kw - self.starts_kw, 0.0))


@dataclass(frozen=True, slots=True)
class Ratchet:
    """A floor under the billing demand: a `share` of the peaks of the last `lookback_months`.

    Only peaks of `peak_months` count, and only bills of `billed_months` have the floor.
    """

    share: float
    lookback_months: int = 11
    peak_months: tuple[int, ...] = ALL_MONTHS
    billed_months: tuple[int, ...] = ALL_MONTHS

    def __post_init__(self) -> None:
        require_range("tariff.ratchet.share", self.share, 0, 1)
        require_range(
            "tariff.ratchet.lookback_months", self.lookback_months, 1, MAX_LOOKBACK_MONTHS
        )

    def carries(self, peak_month: int, billed_month: int) -> bool:
        """Whether one month's peak bears on another's bill. Months count from January 1970."""
        return (
            0 < billed_month - peak_month <= self.lookback_months
            and peak_month % 12 + 1 in self.peak_months
            and billed_month % 12 + 1 in self.billed_months
        )
