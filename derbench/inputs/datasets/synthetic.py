"""Made-up days that follow a profile. They are no measurement of any building."""

from statistics import NormalDist

import numpy as np

from derbench.inputs.datasets.profiles import PERCENTILES, Profile, Variability
from derbench.model.arrays import Floats
from derbench.model.clock import Clock
from derbench.model.site import Site

_SCORES = np.array([NormalDist().inv_cdf(percentile / 100) for percentile in PERCENTILES])
_MOST_EXTREME_SCORE = 2.5


def synthetic_days(profile: Profile, first_day: str, last_day: str, seed: int = 0) -> Site:
    """Hourly days, each drawn from the profile's nearest month of the year."""
    days = int((np.datetime64(last_day) - np.datetime64(first_day)).astype(np.int64)) + 1
    clock = Clock.regular(first_day, 24 * days)
    labels = list(profile.months)
    known = np.array([int(label[5:]) - 1 for label in labels])
    nearest = np.abs((clock.month[::24, None] - known + 6) % 12 - 6).argmin(axis=1)
    series = []
    for stream, name in enumerate(("load_kw", "solar_kw")):
        scores = _scores(profile.variability[name], days, np.random.default_rng((seed, stream)))
        tables = np.array([profile.months[label][name] for label in labels])[nearest]
        series.append(_at_scores(tables, scores).ravel())
    name = f"{profile.name}-synthetic"
    note = f"{name}: These days are synthetic, drawn from percentiles of {profile.name}."
    return Site(name, clock, series[0], series[1], (note,))


def _scores(variability: Variability, days: int, rng: np.random.Generator) -> Floats:
    """Standard normal scores by (day, hour): a level for the day, plus hourly departures."""
    draws = rng.standard_normal((days, 25))
    daily = _autoregressive(draws[:, 0], variability.day_to_day)
    hourly = _autoregressive(draws[:, 1:].ravel(), variability.hour_to_hour).reshape(days, 24)
    share = variability.daily_share
    return np.asarray(share**0.5 * daily[:, None] + (1 - share) ** 0.5 * hourly)


def _autoregressive(draws: Floats, correlation: float) -> Floats:
    values = draws.tolist()
    for i in range(1, len(values)):
        values[i] = correlation * values[i - 1] + (1 - correlation**2) ** 0.5 * values[i]
    return np.array(values)


def _at_scores(tables: Floats, scores: Floats) -> Floats:
    """Interpolate between percentiles, and a little way past the outer ones."""
    scores = np.clip(scores, -_MOST_EXTREME_SCORE, _MOST_EXTREME_SCORE)
    upper = np.clip(np.searchsorted(_SCORES, scores), 1, len(_SCORES) - 1)
    low, high = (np.take_along_axis(tables, i[:, None], axis=1)[:, 0] for i in (upper - 1, upper))
    share = (scores - _SCORES[upper - 1]) / (_SCORES[upper] - _SCORES[upper - 1])
    return np.asarray(np.maximum(low + share * (high - low), 0.0))
