from textwrap import dedent

import pytest

from derbench.inputs.meters import MeterSettings, describe, read_meter, read_site


@pytest.fixture
def write(tmp_path):
    def write(content, name="meter.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else dedent(content).encode())
        return path

    return write


@pytest.fixture
def site(write):
    """The site in a text, with the inverter's file in another."""

    def site(content, solar=None, **settings):
        inverter = solar and write(solar, "inverter.csv")
        return read_site(write(content), MeterSettings(**settings), inverter)

    return site


@pytest.fixture
def facts(write):
    return lambda content, **settings: describe(
        read_meter(write(content), MeterSettings(**settings))
    )


@pytest.fixture
def hourly():
    """A file with a row for each hour from midnight on Monday 13 May 2024."""

    def hourly(header, rows):
        lines = [f"2024-05-{13 + n // 24} {n % 24:02}:00,{row}" for n, row in enumerate(rows)]
        return "\n".join([header, *lines, ""])

    return hourly
