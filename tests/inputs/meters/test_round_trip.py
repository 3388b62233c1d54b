"""Readings around a clock change, written in any ordinary way, come back as they were."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

CHANGES = [
    ("America/Chicago", datetime(2024, 3, 10)),
    ("America/Chicago", datetime(2024, 11, 3)),
    ("Europe/London", datetime(2024, 10, 27)),
    ("Europe/Rome", datetime(2024, 3, 31)),
    ("Australia/Adelaide", datetime(2024, 4, 7)),
    ("America/Santiago", datetime(2024, 4, 7)),
    ("America/Santiago", datetime(2024, 9, 8)),
    ("Asia/Kathmandu", datetime(2024, 2, 29)),
]
STAMPS = ["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y;%H:%M"]


@given(
    change=st.sampled_from(CHANGES),
    minutes=st.sampled_from([15, 30, 60]),
    stamp=st.sampled_from(STAMPS),
    unit=st.sampled_from(["kW", "W", "kWh", "Wh", "counter kWh"]),
    mark=st.sampled_from(".,"),
    at_end=st.booleans(),
    newest_first=st.booleans(),
)
def test_round_trip(site, change, minutes, stamp, unit, mark, at_end, newest_first):
    zone, day = change
    step, steps = timedelta(minutes=minutes), 50 * 60 // minutes
    first = (day - timedelta(days=1)).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    edges = [(first + n * step).astimezone(ZoneInfo(zone)) for n in range(steps + 1)]
    load_kw = np.random.default_rng(0).integers(1, 900, steps) / 100
    values = load_kw * (minutes / 60 if "h" in unit else 1) * (1 if "k" in unit else 1000)
    if "counter" in unit:
        heading, rows = "Time", zip(edges, np.cumsum([700, *values]), strict=True)
    else:
        heading = "End" if at_end else "Start"
        rows = zip(edges[1:] if at_end else edges[:-1], values, strict=True)
    lines = [f"{time:{stamp}};{f'{value:.4f}'.replace('.', mark)}" for time, value in rows]
    header = f"{'Date;' * stamp.count(';')}{heading};{unit}"
    read = site("\n".join([header, *(lines[::-1] if newest_first else lines)]), timezone=zone)
    assert read.load_kw == pytest.approx(load_kw)
    assert read.clock.stamps() == [edge.isoformat() for edge in edges[:-1]]
