"""What a run found, in the form that tables, figures and the page are made from."""

from dataclasses import dataclass, field
from typing import Any, Literal

Columns = dict[str, list[Any]]


@dataclass(frozen=True)
class Detail:
    """One scenario by controller: columns of `results.csv`, and of the schedule on its peak day."""

    title: str
    periods: dict[str, Columns]
    peak_days: dict[str, Columns]


@dataclass
class Findings:
    """`summary` holds the columns of `summary.csv`, and `measure` names the one to show.

    `details` covers the first few scenarios only.
    """

    title: str
    swept: tuple[str, ...]
    measure: Literal["gap_pct", "saving_pct"] = "gap_pct"
    summary: Columns = field(default_factory=dict)
    details: list[Detail] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)

    def add(self, row: dict[str, Any]) -> None:
        for name, value in row.items():
            self.summary.setdefault(name, []).append(value)
