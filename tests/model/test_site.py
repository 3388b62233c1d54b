import pytest

from derbench import Battery, InputError
from tests.builders import site


def test_coarsening_keeps_whole_hours_and_reports_the_rest():
    hourly = site([9, 1, 2, 3, 6, 9], start="2024-01-01T00:45", step_hours=0.25).coarsened(60)
    assert hourly.clock.stamps() == ["2024-01-01T01:00:00"]
    assert hourly.load_kw.tolist() == [3]
    assert "Left out 2 readings" in hourly.notes[0]


def test_a_step_cannot_be_made_finer():
    with pytest.raises(InputError, match="multiple of the data's step of 60"):
        site([1, 1]).coarsened(15)


def test_readings_must_be_numbers_and_cannot_be_altered():
    with pytest.raises(InputError, match="finite"):
        site([1, float("nan")])
    with pytest.raises(ValueError, match="read-only"):
        site([1, 2]).load_kw[0] = 5


def test_a_start_below_the_reserve_names_both_settings():
    with pytest.raises(InputError, match=r"initial_soc.*min_soc"):
        Battery(5, 1, 1, initial_soc=0.1, min_soc=0.2)
