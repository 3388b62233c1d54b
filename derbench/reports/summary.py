"""The gap table: a row for each scenario and a column for each controller."""

from statistics import fmean

from derbench.reports.findings import Estimate, Findings, Score, grouped
from derbench.reports.sections import Row, Section, Table
from derbench.reports.text import axis_label, number, setting

_MEANINGS = {
    "gap_pct": "Lower is better: 0 is the best possible with the whole future known.",
    "saving_pct": "Higher is better: 0 is an idle battery, and 100 needs the whole future known.",
    "surplus": "Higher is better. Run bound as well to see gaps.",
    "bill": "Over all the days scored. The charge left at the end is not counted.",
}


def summary_sections(findings: Findings, most_scenarios: int) -> list[Section]:
    """A share of the saving says nothing of its size, so the bills go with it."""
    if not findings.summary:
        return []
    columns = [findings.shown_measure] + ["bill"] * (findings.measure == "saving_pct")
    return [_section(findings, column, most_scenarios) for column in columns]


def _section(findings: Findings, column: str, most_scenarios: int) -> Section:
    scores, names = findings.scores(column), findings.controllers
    keys, is_share = ["site", *findings.swept], column.endswith("_pct")
    sites = grouped(scores, "site")
    rows: list[Row] = []
    room = most_scenarios
    for site in sites:
        shown = site[:room]
        room -= len(shown)
        for score in shown:
            rows += _scenario_rows(score, names)
        if is_share and len(shown) > 1 and len(sites) > 1:
            rows.append(_mean_row(site[0].labels["site"], site, names))
    if is_share and len(scores) > 1:
        rows.append(
            _mean_row("all" if len(sites) > 1 else sites[0][0].labels["site"], scores, names)
        )

    notes = [_MEANINGS[column]]
    if any(row.kind == "aside" for row in rows):
        notes.append("In brackets: 95% bootstrap intervals over the billing periods.")
    if len(scores) > most_scenarios:
        notes.append(
            f"These are the first {most_scenarios} of {len(scores):,} scenarios. "
            "summary.csv has them all."
        )
    return Section(axis_label(column), [Table(keys + names, rows, len(keys)), " ".join(notes)])


def _scenario_rows(score: Score, names: list[str]) -> list[Row]:
    labels = [setting(value) for value in score.labels.values()]
    estimates = [score.estimates.get(name) for name in names]
    values = [number(e.value if e else None) for e in estimates]
    intervals = [_interval(e) if e else "" for e in estimates]
    aside = Row([""] * len(labels) + intervals, "aside")
    return [Row(labels + values), aside] if any(intervals) else [Row(labels + values)]


def _interval(estimate: Estimate) -> str:
    low, high = number(estimate.low, 1), number(estimate.high, 1)
    return "" if low == high else f"[{low}, {high}]"


def _mean_row(site: str, scores: list[Score], names: list[str]) -> Row:
    """A controller that missed a scenario gets no mean, as it would not compare with the others."""
    scored = [score.estimates for score in scores if score.estimates]
    mean = f"mean of {len(scored):,}"
    swept = len(scores[0].labels) - 1
    labels = [site, mean, *[""] * (swept - 1)] if swept else [mean]
    means = [
        fmean(s[name].value for s in scored) if scored and all(name in s for s in scored) else None
        for name in names
    ]
    return Row(labels + [number(value) for value in means], "total")
