"""Tables of bills, from the columns of `results.csv`."""

import calendar
from collections.abc import Mapping
from itertools import groupby
from typing import NamedTuple

from derbench.reports.findings import Columns
from derbench.reports.sections import Row, Table
from derbench.reports.text import MISSING, number, wall_time

PARTIAL_NOTE = (
    "* The data covers only part of this period. It bears its share of the fixed charge, and the "
    "whole demand charge on the peak that was seen."
)


class Statement(NamedTuple):
    """The bill of one period, or of several together."""

    period: str
    partial: bool
    energy_charge: float
    demand_charge: float
    fixed_charge: float
    bill: float
    peak_kw: float
    peak_time: str


def statements(periods: Columns) -> list[Statement]:
    columns = (periods[name] for name in Statement._fields)
    return [Statement(*row) for row in zip(*columns, strict=True)]


def monthly_statements(periods: Columns) -> list[Statement]:
    """Daily bills are added up by month."""
    months = []
    for month, group in groupby(statements(periods), key=lambda s: s.period[:7]):
        parts = list(group)
        lacks_days = parts[0].period != month and len(parts) < days_in(month)
        partial = lacks_days or any(part.partial for part in parts)
        months.append(_added(month, partial, parts))
    return months


def days_in(period: str) -> int:
    """Of a period written `2024-05` or `2024-05-31`."""
    year, month, *day = map(int, period.split("-"))
    return 1 if day else calendar.monthrange(year, month)[1]


def bills_table(labels: tuple[str, str], bills: Mapping[str, list[Statement]]) -> Table:
    """Each period's bills together, then the totals. `labels` head the periods and the names."""
    rows = [
        Row(_cells(name, statement, is_first=not index))
        for period in zip(*bills.values(), strict=True)
        for index, (name, statement) in enumerate(zip(bills, period, strict=True))
    ]
    if len(rows) > len(bills):
        rows += [
            Row(_cells(name, _added("Total", False, parts), is_first=not index), "total")
            for index, (name, parts) in enumerate(bills.items())
        ]
    return Table([*labels, "Bill", "Energy", "Demand", "Fixed", "Peak kW", "Peak at"], rows, 2)


def partial_notes(bills: Mapping[str, list[Statement]]) -> list[str]:
    return [PARTIAL_NOTE] * any(s.partial for parts in bills.values() for s in parts)


def _added(period: str, partial: bool, parts: list[Statement]) -> Statement:
    highest = max(parts, key=lambda part: part.peak_kw)
    return highest._replace(
        period=period,
        partial=partial,
        energy_charge=sum(part.energy_charge for part in parts),
        demand_charge=sum(part.demand_charge for part in parts),
        fixed_charge=sum(part.fixed_charge for part in parts),
        bill=sum(part.bill for part in parts),
    )


def _cells(name: str, s: Statement, is_first: bool) -> list[str]:
    amounts = s.bill, s.energy_charge, s.demand_charge, s.fixed_charge, s.peak_kw
    period = s.period + "*" * s.partial if is_first else ""
    peak_time = wall_time(s.peak_time) if round(s.peak_kw, 2) else MISSING
    return [period, name, *map(number, amounts), peak_time]
