"""The two Markdown pages: our results, and each of the paper's cells beside ours."""

from collections.abc import Iterator

from derbench.reports.paper.figures import FIGURES
from derbench.reports.paper.findings import BDGP_NOTE, Reproduction
from derbench.reports.paper.formats import markdown_table, markdown_text
from derbench.reports.paper.tables import (
    CAPTIONS,
    HEADLINE_CAPTION,
    headline,
    mark_counts,
    readable,
)
from derbench.reports.sections import Table

SOURCE = (
    "Written by `derbench paper`. The paper is Yang, Shen, Alahmed and Fan, *Joint Scheduling of "
    "DER under Demand Charges: Structure and Approximation*, arXiv:2506.21510."
)
_COMPARED = {
    "gaps": (
        "Mean gap to the bound (%). A mean is a slip if the paper's own long table gives another. "
        "It is reproduced if it differs by no more than the rounding of that table allows. "
        "Otherwise it takes the mark of the furthest of the cells that it averages."
    ),
    "percentiles": "Surplus ($) of HouseZero's baseline on the percentile days.",
    "surplus": "Surplus ($) in each scenario, by the value of the swept setting.",
}


def captioned(table: Table, caption: str) -> str:
    return f"{markdown_text(caption)}\n\n{markdown_table(table)}"


def report_page(found: Reproduction) -> str:
    return "\n\n".join(_report_blocks(found))


def comparison_page(found: Reproduction) -> str:
    return "\n\n".join(_comparison_blocks(found))


def _report_blocks(found: Reproduction) -> Iterator[str]:
    yield "# The paper, reproduced"
    yield f"{SOURCE} [comparison.md](comparison.md) sets each of its cells beside ours."
    yield captioned(headline(found), HEADLINE_CAPTION)
    yield "## Tables"
    yield "\n".join(
        f"- [{name}]({name}.md) ([CSV]({name}.csv), [LaTeX]({name}.tex)): "
        + markdown_text(caption.removesuffix(BDGP_NOTE).strip())
        for name, caption in CAPTIONS.items()
    )
    for count, (file, plate) in enumerate(FIGURES.items(), start=1):
        yield f"## Figure {count}. {plate.title}"
        yield f"![{plate.title}]({file})"
        yield markdown_text(plate.caption)


def _comparison_blocks(found: Reproduction) -> Iterator[str]:
    yield "# Our numbers beside the paper's"
    yield f"{SOURCE} {BDGP_NOTE}"
    yield captioned(
        mark_counts(found),
        "Each cell gets the first mark whose rule holds. A difference is ours less the paper's.",
    )
    for name, caption in _COMPARED.items():
        yield f"## {name.capitalize()}"
        yield captioned(readable(found.comparisons[name]), caption)
