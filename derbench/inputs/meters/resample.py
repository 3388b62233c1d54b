"""Moving readings onto the steps of a clock, with no energy made or lost."""

import numpy as np

from derbench.model.arrays import Floats, Ints


def resample(start_s: Ints, end_s: Ints, values: Floats, steps_s: Ints, step_s: int) -> Floats:
    """The mean over each step of values that hold from `start_s` to `end_s`.

    The intervals are in order and do not overlap. A step that they do not cover in full is NaN.
    """
    means = np.full(len(steps_s), np.nan)
    known = ~np.isnan(values)
    start_s, end_s, values = start_s[known], end_s[known], values[known]
    if not known.any():
        return means
    first = np.maximum(np.searchsorted(start_s, steps_s, side="right") - 1, 0)
    within_one = (start_s[first] <= steps_s) & (steps_s + step_s <= end_s[first])
    # Copied, because the difference of two running totals would not give the same float back.
    means[within_one] = values[first[within_one]]

    def integral(rates: Floats) -> Floats:
        totals = np.concatenate([[0.0], np.cumsum(rates * (end_s - start_s))])
        knots = np.column_stack([start_s, end_s]).ravel()
        running = np.repeat(totals, 2)[1:-1]
        at_start, at_end = (np.interp(s, knots, running) for s in (steps_s, steps_s + step_s))
        return np.asarray(at_end - at_start)

    if not within_one.all():
        mixed = ~within_one & (integral(np.ones(len(values))) > step_s - 0.5)
        means[mixed] = integral(values)[mixed] / step_s
    return means
