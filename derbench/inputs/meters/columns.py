"""The columns of readings. A file with one row per direction gets a column for each."""

from dataclasses import dataclass, replace

import numpy as np

from derbench.inputs.meters.cells import factorize, sample
from derbench.inputs.meters.formats import read_cells
from derbench.inputs.meters.gaps import count
from derbench.inputs.meters.layout import find_table
from derbench.inputs.meters.numbers import Column, holds_numbers
from derbench.inputs.meters.source import Source
from derbench.inputs.meters.stamps import Stamps
from derbench.inputs.meters.timing import read_stamps
from derbench.inputs.meters.vocabulary import IDENTIFIER, fold, is_unit, meaning_of, unit_of
from derbench.inputs.meters.zones import distinct, occurrence
from derbench.model.arrays import Ints

_MOST_LABELS = 50


@dataclass(frozen=True, eq=False)
class Sheet:
    """Stamps, mostly oldest first, and the columns that refer to them."""

    stamps: Stamps
    columns: list[Column]
    title: str
    is_plain: bool


def read_sheet(source: Source) -> Sheet:
    table = find_table(read_cells(source), source)
    stamps, body, about_time = read_stamps(table, source)
    if np.sign(np.diff(stamps.utc_s)).sum() < 0:
        stamps, body = stamps[::-1], body[::-1]
    rows = np.arange(len(stamps))
    columns = [
        Column(name, number + 1, body.texts[:, number], body.lines, rows)
        for number, name in enumerate(table.names)
        if number not in about_time
    ]
    if not table.is_plain:
        stamps, columns = _split_by_label(stamps, columns, source)
        # So many suggest that the time of day was missed, not that the clock went back.
        if (repeats := len(stamps) - len(distinct(stamps.utc_s))) > len(stamps) / 3:
            source.guess(
                f"{count(repeats, 'row')} with the stamp of another as repeats", "time_column"
            )
    return Sheet(stamps, columns, table.title, table.is_plain)


def _split_by_label(
    stamps: Stamps, columns: list[Column], source: Source
) -> tuple[Stamps, list[Column]]:
    units = next((column for column in columns if _holds_units(column)), None)
    others = [column for column in columns if column is not units]
    labels = _label_column(stamps, others)
    values = [column for column in others if column is not labels]
    if labels is None:
        constant = _constant_label(others)
        values = [
            replace(column, label="" if meaning_of(column.heading) else constant)
            for column in values
        ]
    keys = [key.texts for key in (labels, units) if key is not None]
    if not keys:
        return stamps, values
    groups, group_of = factorize(map("\0".join, zip(*(key.tolist() for key in keys), strict=True)))
    # The hour that repeats in autumn is told apart by how often each label has had its stamp.
    repeat = occurrence(stamps.utc_s * len(groups) + group_of)
    first, rows = _in_order_of_appearance(stamps.utc_s * (repeat.max() + 1) + repeat)
    source.check_size(1, len(groups) * len(values))
    split = []
    for group in range(len(groups)):
        own = np.flatnonzero(group_of == group)
        split += [
            replace(
                column,
                texts=column.texts[own],
                lines=column.lines[own],
                rows=rows[own],
                label=column.label if labels is None else labels.texts[own[0]],
                unit_text="" if units is None else units.texts[own[0]],
            )
            for column in values
        ]
    return stamps[first], split


def _in_order_of_appearance(keys: Ints) -> tuple[Ints, Ints]:
    """The row in which each distinct key first appears, and each row's place among those."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[inverse]


def _holds_units(column: Column) -> bool:
    cells = set(sample(column.texts))
    return 0 < len(cells) < _MOST_LABELS and any(map(is_unit, cells))


def _label_column(stamps: Stamps, columns: list[Column]) -> Column | None:
    """The column that names several flows, or else tells rows with the same stamp apart."""
    moments = len(distinct(stamps.utc_s))
    scores: dict[Column, tuple[int, int]] = {}
    for column in columns:
        if not _may_label(column):
            continue
        labels, label_of = factorize(column.texts.tolist())
        if not 1 < len(labels) <= _MOST_LABELS:
            continue
        flows = len({meaning_of(label) for label in labels} - {None, "other"})
        told_apart = len(distinct(stamps.utc_s * len(labels) + label_of)) - moments
        is_key = told_apart * 4 >= moments and told_apart * 2 > len(stamps) - moments
        if flows > 1 or is_key or fold(column.heading) == "entity id":
            scores[column] = (flows if flows > 1 else 0, told_apart)
    return max(scores, key=scores.__getitem__, default=None)


def _may_label(column: Column) -> bool:
    """Words can, and so can numbers, such as a meter's, that are not the readings themselves."""
    if len(set(sample(column.texts))) > _MOST_LABELS:
        return False
    if not holds_numbers(column.texts):
        return True
    return IDENTIFIER.search(fold(column.heading)) is not None and not unit_of(column.heading)


def _constant_label(columns: list[Column]) -> str:
    """A word that is the same in every row and names the flow, such as a sensor's name."""
    for column in columns:
        first: str = column.texts[0]
        if meaning_of(first) not in (None, "other") and (column.texts == first).all():
            return first
    return ""
