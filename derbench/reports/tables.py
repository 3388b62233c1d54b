"""Tables as files. Text from users stays text in each format."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class CsvWriter:
    """Rows at full precision. The file appears with the first row, whose keys are the header."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: TextIO | None = None

    def add(self, row: Mapping[str, Any]) -> None:
        self.add_columns({}, {name: [_cell(value)] for name, value in row.items()})

    def add_columns(self, labels: Mapping[str, Any], columns: Mapping[str, list[Any]]) -> None:
        """A row for each entry of `columns`, which hold no user's text, after the same labels."""
        if self._file is None:
            self._file = self._path.open("w", newline="", encoding="utf-8")
            csv.writer(self._file, lineterminator="\n").writerow([*labels, *columns])
        start = tuple(map(_cell, labels.values()))
        rows = (start + row for row in zip(*columns.values(), strict=True))
        csv.writer(self._file, lineterminator="\n").writerows(rows)

    def close(self) -> None:
        if self._file:
            self._file.close()


def _cell(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        text = value.replace("\r", " ")
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
    return value
