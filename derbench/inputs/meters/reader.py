"""Reading the plain form of a site file."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from derbench.inputs.meters.meter import Channel, Meter, Role
from derbench.inputs.meters.settings import DEFAULTS, MeterSettings, site_setting
from derbench.inputs.meters.zones import make_clock, offsets_at, to_utc
from derbench.model.arrays import Floats
from derbench.model.clock import Clock


def _read(path: Path, settings: MeterSettings) -> tuple[Clock, dict[str, Floats]]:
    import pandas as pd

    table = pd.read_csv(path, float_precision="round_trip")
    texts, zone = table.pop("timestamp"), settings.timezone
    local = pd.to_datetime(texts.str[:19]).to_numpy("datetime64[s]").astype(np.int64)
    utc = pd.to_datetime(texts, utc=True).to_numpy("datetime64[s]").astype(np.int64)
    offsets = local - utc if len(texts[0]) > 19 else None
    if zone:
        utc = to_utc(local, zone) if offsets is None else utc
        offsets = offsets_at(utc, zone)
    clock = make_clock(utc, int(utc[1] - utc[0]), offsets, zone)
    return clock, {name: table[name].to_numpy() for name in table.columns}


def read_meter(
    path: Path, settings: MeterSettings = DEFAULTS, *, solar_only: bool = False
) -> Meter:
    clock, columns = _read(path, settings)
    roles: list[Role] = ["load", "solar"]
    found = [role for role in roles if f"{role}_kw" in columns]
    return Meter(
        path, clock, {r: Channel((f"{r}_kw",), "kW", False, columns[f"{r}_kw"]) for r in found}
    )


def read_series(
    path: Path,
    column: str | None = None,
    settings: MeterSettings = DEFAULTS,
    *,
    spell: Callable[[str], str] = site_setting,
) -> tuple[Clock, Floats]:
    """One column as written, without the steps that have no value.

    `spell` gives a setting's name as the user would write it, for messages.
    """
    clock, columns = _read(path, settings)
    values = columns[column or next(iter(columns))]
    return clock[~np.isnan(values)], values[~np.isnan(values)]
