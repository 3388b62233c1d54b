"""Every file of the reproduction, by name."""

from pathlib import Path

from derbench.reports.paper.figures import FIGURES
from derbench.reports.paper.findings import Reproduction
from derbench.reports.paper.formats import csv_text, latex_table
from derbench.reports.paper.pages import captioned, comparison_page, report_page
from derbench.reports.paper.tables import CAPTIONS, readable
from derbench.reports.style import save_figure

TIMING_DECIMALS = 7


def write_files(found: Reproduction, folder: Path) -> None:
    texts = {f"{name}.csv": csv_text(table) for name, table in found.tables.items()}
    for name, caption in CAPTIONS.items():
        table = readable(found.tables[name])
        texts[f"{name}.md"] = captioned(table, caption)
        texts[f"{name}.tex"] = latex_table(table, caption, label=name)
    texts["timing.csv"] = csv_text(found.timing, TIMING_DECIMALS)
    texts["report.md"] = report_page(found)
    texts["comparison.md"] = comparison_page(found)
    for file, text in texts.items():
        (folder / file).write_text(text.rstrip("\n") + "\n", encoding="utf-8", newline="\n")
    for file, plate in FIGURES.items():
        save_figure(plate.draw(found), folder / file)
