"""Tables and text for people, which the terminal and the page each lay out in their own way."""

from dataclasses import dataclass
from typing import Literal, NamedTuple


class Row(NamedTuple):
    """An `aside` qualifies the row above it, and a `total` sums up those above it."""

    cells: list[str]
    kind: Literal["plain", "aside", "total"] = "plain"


@dataclass(frozen=True)
class Table:
    """The first `label_columns` hold names, and the rest numbers."""

    header: list[str]
    rows: list[Row]
    label_columns: int = 1


@dataclass(frozen=True)
class Picture:
    """A figure for the page, with a description for those who cannot see it."""

    svg: bytes
    description: str


Part = str | Table | Picture


@dataclass(frozen=True)
class Section:
    """A title over paragraphs, tables and pictures, in order."""

    title: str
    parts: list[Part]
