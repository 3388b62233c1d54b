"""A table as CSV, Markdown and LaTeX. Text stays text in each."""

import re

import pandas as pd

from derbench.reports.sections import Table
from derbench.reports.text import one_line

CSV_DECIMALS = 4
"""More digits would differ between processors, and the files are committed."""

_NUMBER = re.compile(r"[-+]?[\d,.]+")
_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]<>|$&~]")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After the `\\` that ends a row, these two would be read as its arguments.
        "[": "{[}",
        "*": "{*}",
    }
)


def csv_text(table: pd.DataFrame, decimals: int = CSV_DECIMALS) -> str:
    def shortest(value: object) -> str:
        return f"{value:z.{decimals}f}".rstrip("0").rstrip(".")

    return table.reset_index().to_csv(index=False, lineterminator="\n", float_format=shortest)


def markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", one_line(text))


def markdown_table(table: Table) -> str:
    def line(cells: list[str], is_bold: bool = False) -> str:
        texts = (f"**{text}**" if is_bold and text else text for text in map(markdown_text, cells))
        return f"| {' | '.join(texts)} |"

    rule = line(["---:" if is_right else "---" for is_right in _right_aligned(table)])
    body = (line(row.cells, is_bold=row.kind == "total") for row in table.rows)
    return "\n".join([line(table.header), rule, *body])


def latex_table(table: Table, caption: str, label: str) -> str:
    """A float to `\\input` into a document that loads booktabs and graphicx."""

    def line(cells: list[str], is_bold: bool = False) -> str:
        texts = (rf"\textbf{{{text}}}" if is_bold else text for text in map(_latex_text, cells))
        return " & ".join(texts) + r" \\"

    columns = "".join("r" if is_right else "l" for is_right in _right_aligned(table))
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}.",
        r"\begin{table*}",
        r"\centering\footnotesize",
        rf"\caption{{{_latex_text(caption)}}}",
        rf"\label{{tab:{label}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        line(table.header),
        r"\midrule",
        *(line(row.cells, is_bold=row.kind == "total") for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    return "\n".join(lines)


def _latex_text(text: str) -> str:
    return one_line(text).translate(_LATEX)


def _right_aligned(table: Table) -> list[bool]:
    return [
        all(_NUMBER.fullmatch(row.cells[column]) for row in table.rows)
        for column in range(len(table.header))
    ]
