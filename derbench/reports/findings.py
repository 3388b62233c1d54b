"""What a run found, in the form that tables, figures and the page are made from."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from derbench.reports.sections import Section

Columns = dict[str, list[Any]]


class Estimate(NamedTuple):
    """A value, and the interval around it if there is one."""

    value: float
    low: float | None = None
    high: float | None = None


class Score(NamedTuple):
    """One scenario's site and swept values, and each controller's estimate of some measure."""

    labels: dict[str, Any]
    estimates: dict[str, Estimate]


@dataclass(frozen=True)
class Detail:
    """One scenario by controller: columns of `results.csv`, and of the schedule on its peak day."""

    title: str
    periods: dict[str, Columns]
    peak_days: dict[str, Columns]


@dataclass
class Findings:
    """`summary` holds the columns of `summary.csv`, and `measure` names the one to show.

    `details` covers a few scenarios only. `sections` are a study's own conclusions.
    """

    title: str
    swept: tuple[str, ...]
    measure: Literal["gap_pct", "saving_pct"] = "gap_pct"
    summary: Columns = field(default_factory=dict)
    details: list[Detail] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)

    def add(self, row: dict[str, Any]) -> None:
        for name, value in row.items():
            self.summary.setdefault(name, []).append(value)

    @property
    def controllers(self) -> list[str]:
        return list(dict.fromkeys(self.summary.get("controller", [])))

    @property
    def shown_measure(self) -> str:
        """`measure`, unless the controllers that it is measured against were not run."""
        for column in (self.measure, "gap_pct"):
            if any(value is not None for value in self.summary.get(column, [])):
                return column
        return "surplus"

    def scores(self, column: str) -> list[Score]:
        """One column of the summary, scenario by scenario."""
        names = self.summary.get("controller", [])
        values, lows, highs = (
            self.summary.get(column + end, [None] * len(names)) for end in ("", "_low", "_high")
        )
        scores: list[Score] = []
        for row, name in enumerate(names):
            labels = {key: self.summary[key][row] for key in ("site", *self.swept)}
            if not scores or labels != scores[-1].labels or name in scores[-1].estimates:
                scores.append(Score(labels, {}))
            if values[row] is not None:
                scores[-1].estimates[name] = Estimate(values[row], lows[row], highs[row])
        return scores


def grouped(scores: list[Score], *keys: str) -> list[list[Score]]:
    """Scores that agree on these labels, in the order in which each kind first comes."""
    groups: dict[str, list[Score]] = {}
    for score in scores:
        # A swept value may be a list, which cannot be a key itself.
        groups.setdefault(repr([score.labels[key] for key in keys]), []).append(score)
    return list(groups.values())
