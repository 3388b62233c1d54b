"""Sections as plain text. A table is as wide as it needs to be, so no number is ever cut."""

import textwrap
from collections.abc import Iterable

from rich.cells import cell_len

from derbench.reports.findings import Findings
from derbench.reports.sections import Picture, Section, Table
from derbench.reports.summary import summary_sections
from derbench.reports.text import one_line

MOST_SCENARIOS = 40
PARAGRAPH_WIDTH = 80
GUTTER = "  "


def summary_text(findings: Findings) -> str:
    return sections_text(summary_sections(findings, MOST_SCENARIOS)) or "No task finished."


def conclusions_text(findings: Findings) -> str:
    """A study's own sections. If a task failed there are none, so the summary stands in."""
    return sections_text(findings.sections) or summary_text(findings)


def facts_text(facts: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in facts)
    return "\n".join(f"{label:<{width}}{GUTTER}{one_line(text)}" for label, text in facts)


def sections_text(sections: Iterable[Section]) -> str:
    blocks = [
        table_text(part) if isinstance(part, Table) else _paragraph(part)
        for section in sections
        for part in (section.title, *section.parts)
        if not isinstance(part, Picture)
    ]
    return "\n\n".join(blocks)


def table_text(table: Table) -> str:
    header, *body = (
        [one_line(cell) for cell in cells]
        for cells in (table.header, *(row.cells for row in table.rows))
    )
    widths = [max(map(cell_len, column)) for column in zip(header, *body, strict=True)]

    def line(cells: list[str]) -> str:
        spaces = (" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True))
        return GUTTER.join(
            cell + space if column < table.label_columns else space + cell
            for column, (cell, space) in enumerate(zip(cells, spaces, strict=True))
        ).rstrip()

    lines = [line(header), line(["-" * width for width in widths])]
    follows_total = False
    for row, cells in zip(table.rows, body, strict=True):
        if follows_total and row.kind != "total":
            lines.append("")
        lines.append(line(cells))
        follows_total = row.kind == "total"
    return "\n".join(lines)


def _paragraph(text: str) -> str:
    return textwrap.fill(
        one_line(text), PARAGRAPH_WIDTH, break_long_words=False, break_on_hyphens=False
    )
