"""The reproduction's tables as people read them: headings, rounding and captions."""

from typing import Any

import pandas as pd

from derbench.reports.paper.findings import BDGP_NOTE, PAPERS_CONTROLLERS, SITES, Reproduction
from derbench.reports.sections import Row, Table
from derbench.reports.text import number, setting

HEADLINE_CAPTION = (
    "Overall gap to the bound (%) and scenarios won, with the paper's in brackets. " + BDGP_NOTE
)
CAPTIONS = {
    "gaps": (
        "Mean gap to the bound (%), and scenarios won among the paper's four controllers. The peak "
        "sweep's gaps take in a demand charge of 0, and wins are over the 42 rows of the surplus "
        f"table. The overall gap is the mean of the four sweeps' gaps. {BDGP_NOTE}"
    ),
    "surplus": f"Surplus on the test day ($) in each of the 42 scenarios. {BDGP_NOTE}",
    "percentiles": (
        "Surplus ($) and gap to the bound (%) of HouseZero's baseline, on days made of other "
        "percentiles of the test month's solar and load."
    ),
    "seeds": (
        "PPO's surplus ($) on the two baselines from three training seeds, and the range of its "
        f"gap to the bound (%). The other tables use seed 0. {BDGP_NOTE}"
    ),
}

_HEADINGS = {
    "capacity_kwh": "capacity (kWh)",
    "power_kw": "power (kW)",
    "salvage_per_kwh": "salvage ($/kWh)",
    "sell_per_kwh": "export ($/kWh)",
    "demand_per_kw": "demand ($/kW)",
    "deviation": "standard deviation",
}


def readable(frame: pd.DataFrame) -> Table:
    """The index as labels, then counts as they are and other numbers to two decimals."""
    labels, flat = frame.index.nlevels, frame.reset_index()
    rows = [
        Row(
            [*map(_label, cells[:labels]), *map(_value, cells[labels:])],
            "total" if cells[0] == "overall" else "plain",
        )
        for cells in flat.itertuples(index=False)
    ]
    return Table([_heading(name) for name in flat.columns], rows, labels)


def headline(found: Reproduction) -> Table:
    """Each controller's overall gaps and its wins, ours beside the paper's."""
    ours, paper = found.tables["gaps"].loc[["overall"]], found.published_headline
    rows = []
    for name in PAPERS_CONTROLLERS:
        sites = found.comparisons["gaps"].xs(("overall", name), level=("sweep", "controller"))
        gaps = [*zip(sites["ours"], sites["paper"], strict=True)]
        gaps.append((sites["ours"].mean(), paper["gap_pct"][name]))
        wins = f"{ours[f'{name}_wins'].sum()} ({paper['wins'][name]})"
        rows.append(Row([name, *(f"{own:.2f} ({printed:.2f})" for own, printed in gaps), wins]))
    return Table(["controller", *SITES.values(), "both", "wins"], rows)


def mark_counts(found: Reproduction) -> Table:
    """Each mark, how many cells of each table bear it, and its rule."""
    marks = {name: cells["mark"].tolist() for name, cells in found.comparisons.items()}
    rows = [
        Row([mark, *(str(given.count(mark)) for given in marks.values()), rule])
        for mark, rule in found.rules.items()
    ]
    return Table(["mark", *marks, "rule"], rows)


def _heading(column: str) -> str:
    return _HEADINGS.get(column) or column.removesuffix("_pct").replace("_", " ")


def _label(value: Any) -> str:
    return SITES.get(value) or setting(value)


def _value(value: Any) -> str:
    return number(value) if isinstance(value, float) else str(value)
