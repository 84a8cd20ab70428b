"""The weights in a list of orientations: which column holds them, and whether they can be used."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from cosskwc_fenicsx.formats.maps.column_names import meaning, plain_title
from cosskwc_fenicsx.formats.table.table import Table, Texts

# These mean a weight only in a list, and only if no column is plainly one. The likeliest first.
_DENSITIES = ("odf", "mrd", "mud", "intensity", "value", "f")
_SIZES = ("fraction", "frac", "probability", "volume", "vol", "area", "w")
_MOST_UNKNOWN_COLUMNS = 3


def weight_column(titles: Sequence[str], of_orientation: Sequence[int]) -> int | None:
    """Its place. Raises ValueError if two columns claim it."""
    others = {place: title for place, title in enumerate(titles) if place not in of_orientation}
    plain = [place for place, title in others.items() if meaning(title) == "weight"]
    if len(plain) > 1:
        raise ValueError(f"columns {plain[0] + 1} and {plain[1] + 1} both hold weights; keep one")
    words = {plain_title(title): place for place, title in others.items()}
    return next(iter(plain + [words[w] for w in (*_SIZES, *_DENSITIES) if w in words]), None)


def is_density(title: str) -> bool:
    """Whether the column is an ODF's value at each row, and not the row's share of the volume."""
    return plain_title(title) in _DENSITIES


def read_weights(table: Table, cells: Texts, place: int, title: str) -> np.ndarray:
    """Scaled to add up to 1. Raises ValueError."""
    column = f'column {place + 1} ("{title.strip()[:40]}")'
    weights = _numbers(table, cells, place)
    for row in np.flatnonzero(~np.isfinite(weights) | (weights < 0)):
        cell = cells.distinct[cells.of_rows[row]][:40]
        cause = "which is negative" if weights[row] < 0 else "which is not a finite number"
        found = f'the weight "{cell}", {cause}' if cell else "no weight"
        raise ValueError(f"{column}: orientation {row + 1} has {found}; give 0 to leave it out")
    if not weights.any():
        raise ValueError(f"{column}: every weight is zero; at least one must be above it")
    weights /= weights.max()
    return weights / weights.sum()


def overlooked_weights(table: Table) -> list[str]:
    """Warnings of columns with unknown titles that add up as fractions do."""
    unknown = {str(n): n for n, title in enumerate(table.titles) if title and not meaning(title)}
    if not 0 < len(unknown) <= _MOST_UNKNOWN_COLUMNS:
        return []
    texts = table.read([], unknown)[1]
    totals = {place: _numbers(table, texts[n], place).sum() for n, place in unknown.items()}
    return [
        f'column {place + 1} ("{table.titles[place][:40]}") adds up to {total:.3g}, but is '
        'skipped; if it holds volume fractions, give it the title "weight"'
        for place, total in totals.items()
        if np.isclose(total, (1, 100), 0.01).any()
    ]


def _numbers(table: Table, cells: Texts, column: int) -> np.ndarray:
    """NaN where a cell holds none."""
    values, mark = np.full(len(cells.distinct), np.nan), table.decimal_mark(column)
    for index, cell in enumerate(cells.distinct):
        with suppress(ValueError):
            values[index] = table.syntax.value(cell, mark) / (100 if cell.endswith("%") else 1)
    return values[cells.of_rows]
