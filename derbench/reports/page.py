"""`report.html`: one file, with no scripts and nothing to fetch."""

import base64
import json
from itertools import groupby
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from derbench.reports.bills import bills_table, monthly_statements, partial_notes, statements
from derbench.reports.findings import Columns, Detail, Findings
from derbench.reports.schedule import schedule_figure
from derbench.reports.sections import Part, Picture, Section, Table
from derbench.reports.style import picture
from derbench.reports.summary import summary_sections
from derbench.reports.sweeps import panels_of, sweep_figure
from derbench.reports.text import axis_label, one_line

# These keep the page's size and drawing time the same however long the sweep.
MOST_SCENARIOS = 200
MOST_PERIODS = 60
MOST_SCHEDULES = 8
MOST_LISTED = 50
MOST_CONFIG_LINES = 500


def write_report(findings: Findings, path: Path) -> None:
    environment = Environment(
        loader=PackageLoader("derbench.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "base64": lambda content: base64.b64encode(content).decode(),
        "one_line": one_line,
        "runs": _runs,
    }
    days_each = max(1, MOST_SCHEDULES // max(1, len(findings.details)))
    config = json.dumps(findings.provenance.get("config", {}), indent=2, ensure_ascii=False)
    checksums = findings.provenance.get("data_checksums", {})
    page = environment.get_template("report.html").render(
        findings=findings,
        scenarios=len(findings.scores("surplus")),
        summary=summary_sections(findings, MOST_SCENARIOS),
        sweeps=_sweep_pictures(findings),
        details=[_detail_section(detail, days_each) for detail in findings.details],
        site_checksums=list(checksums.get("sites", {}).items()),
        file_checksums=[(file["name"], file["sha256"]) for file in checksums.get("files", [])],
        config_lines=config.split("\n"),
        most_listed=MOST_LISTED,
        most_config_lines=MOST_CONFIG_LINES,
    )
    path.write_text(page, encoding="utf-8", newline="\n")


def _runs(parts: list[Part]) -> list[tuple[str, list[Part]]]:
    """Neighbours of one kind, so that pictures can stand side by side."""
    kinds = {str: "paragraphs", Table: "tables", Picture: "pictures"}
    return [(kinds[kind], list(run)) for kind, run in groupby(parts, key=type)]


def _sweep_pictures(findings: Findings) -> list[Part]:
    """A picture for each panel, so that they stack on a narrow screen."""
    return [
        picture(sweep_figure([panel]), f"{axis_label(panel.column)}: {panel.title}")
        for panel in panels_of(findings)
    ]


def _detail_section(detail: Detail, most_days: int) -> Section:
    is_long = any(len(periods["period"]) > MOST_PERIODS for periods in detail.periods.values())
    read = monthly_statements if is_long else statements
    bills = {name: read(periods) for name, periods in detail.periods.items()}
    shown = {name: parts[:MOST_PERIODS] for name, parts in bills.items()}
    parts: list[Part] = [bills_table(("Period", "Controller"), shown), *partial_notes(shown)]
    if shown != bills:
        parts.append(f"These are the first {MOST_PERIODS} months. results.csv has them all.")
    for day in _peak_days(detail)[:most_days]:
        caption = f"The day that set the highest peak under {', '.join(day)}"
        parts.append(picture(schedule_figure(day), caption))
    return Section(detail.title, parts)


def _peak_days(detail: Detail) -> list[dict[str, Columns]]:
    """Controllers that peak on the same day share a figure. The days of real ones come first."""
    days: dict[str, dict[str, Columns]] = {}
    for name, steps in detail.peak_days.items():
        days.setdefault(steps["timestamp"][0], {})[name] = steps
    return sorted(days.values(), key=lambda day: -len(day.keys() - {"backup", "bound"}))
