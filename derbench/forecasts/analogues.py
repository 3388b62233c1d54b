"""The usual day, from recent ones."""

from dataclasses import dataclass

import numpy as np

from derbench.model.arrays import Floats, Ints

WEEKEND_EVIDENCE = 2.0
"""Weekends stand apart once they differ from weekdays by this many times what chance gives."""


@dataclass(frozen=True, eq=False)
class Analogues:
    """Recent whole days, oldest first, as (day, slot of the day), and those like each kind of day.

    `usual` is (quantity, kind of day, slot), for load, solar and the spread of their difference.
    Kind 1 is the weekend.
    """

    load_kw: Floats
    solar_kw: Floats
    alike: tuple[Ints, Ints]
    usual: Floats


def analogues_of(load_kw: Floats, solar_kw: Floats, kinds: Ints, weights: Floats) -> Analogues:
    every_day = np.arange(len(kinds))
    alike = (every_day[kinds == 0], every_day[kinds == 1])
    if not _weekends_differ(load_kw[alike[0]], load_kw[alike[1]]):
        alike = (every_day, every_day)
    usual_solar_kw, solar_variance = _mean_and_variance(solar_kw, weights)
    usual = np.empty((3, 2, load_kw.shape[1]))
    for kind, days in enumerate(alike):
        usual_load_kw, load_variance = _mean_and_variance(load_kw[days], weights[days])
        usual[:, kind] = usual_load_kw, usual_solar_kw, np.sqrt(load_variance + solar_variance)
    return Analogues(load_kw, solar_kw, alike, usual)


def _mean_and_variance(days: Floats, weights: Floats) -> tuple[Floats, Floats]:
    shares = (weights / weights.sum())[:, None]
    mean = (shares * days).sum(axis=0)
    return mean, (shares * (days - mean) ** 2).sum(axis=0)


def _weekends_differ(weekdays_kw: Floats, weekends_kw: Floats) -> bool:
    if min(len(weekdays_kw), len(weekends_kw)) < 2:
        return False
    difference = ((weekdays_kw.mean(axis=0) - weekends_kw.mean(axis=0)) ** 2).sum()
    chance = sum(days.var(axis=0, ddof=1).sum() / len(days) for days in (weekdays_kw, weekends_kw))
    return bool(difference > WEEKEND_EVIDENCE * chance)
