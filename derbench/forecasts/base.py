"""What every forecaster answers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from derbench.model.arrays import Floats
from derbench.model.site import Site


class Forecast(NamedTuple):
    """`spread_kw` is the expected size of the error in net load, as a standard deviation."""

    load_kw: Floats
    solar_kw: Floats
    spread_kw: Floats


class Forecaster(ABC):
    """Answers for a step of the site, counted from the start of its history."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def history(self, step: int) -> Site:
        return self._site[:step]

    @abstractmethod
    def forecast(self, step: int, steps: int) -> Forecast:
        """`steps` steps from `step`, the first as measured. Fewer if the data ends sooner."""

    @abstractmethod
    def ensemble(self, step: int, steps: int) -> tuple[Floats, Floats]:
        """Equally likely paths of load and of solar over the same steps, one to a row."""
