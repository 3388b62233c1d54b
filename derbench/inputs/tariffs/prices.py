from pathlib import Path

from derbench.inputs.tariffs.schema import Terms
from derbench.model.series import PriceSeries


def read_prices(side: str, terms: Terms, folder: Path, notes: list[str]) -> PriceSeries | None:
    return None
