"""Load and solar as a Markov chain, fitted to a forecast's paths."""

from typing import NamedTuple

import numpy as np

from derbench.model.arrays import Floats

STATE_EDGES = (0.0, 0.15, 0.35, 0.6, 0.8, 0.9, 0.965, 1.0)
"""States are bands of rank in net load. They narrow toward the top, where peaks are set."""
POOL_HOURS = 3.0
TAIL = 0.0
STICK = 0.0


class Chain(NamedTuple):
    """Each state's load and solar as (step, state), and the chances of leaving each step."""

    load_kw: Floats
    solar_kw: Floats
    transitions: Floats


def fit_chain(load_kw: Floats, solar_kw: Floats, hour: Floats) -> Chain:
    """`load_kw` and `solar_kw` are (path, step), and `hour` is each step's time of day."""
    paths, steps = load_kw.shape
    edges = np.unique(np.round(np.array(STATE_EDGES) * paths).astype(np.int64))
    sizes, states = np.diff(edges), len(edges) - 1
    order = np.argsort(load_kw - solar_kw, axis=0, kind="stable")
    load_kw, solar_kw = (
        np.add.reduceat(np.take_along_axis(kw, order, axis=0), edges[:-1]).T / sizes
        for kw in (load_kw, solar_kw)
    )
    if states > 2:
        load_kw[:, -1] += TAIL * np.maximum(
            (load_kw - solar_kw)[:, -1] - (load_kw - solar_kw)[:, states // 2], 0
        )
    state = np.repeat(np.arange(states), sizes)[np.argsort(order, axis=0)]
    hours = hour.astype(np.int64)
    counts = np.zeros((24, states, states))
    np.add.at(counts, (hours[:-1], state[:, :-1], state[:, 1:]), 1)
    # A few weeks give few transitions for any one hour, so neighbouring hours lend theirs.
    apart = np.abs((np.arange(24)[:, None] - np.arange(24) + 12) % 24 - 12)
    counts = np.tensordot(np.exp(-apart / POOL_HOURS), counts, axes=1) + 1e-9 * sizes
    return Chain(
        load_kw,
        solar_kw,
        (STICK * np.eye(states) + (1 - STICK) * counts / counts.sum(axis=2, keepdims=True))[hours],
    )
