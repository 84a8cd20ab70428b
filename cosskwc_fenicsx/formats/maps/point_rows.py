"""The rows of an .ang or .ctf file, with errors that name the line."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from cosskwc_fenicsx.formats.table.cells import without_comment

_BLOCK = 2000


def read_rows(lines: Sequence[str], start: int, least_columns: int = 1) -> np.ndarray:
    """The rows from `lines[start]` on. Raises ValueError.

    Blanks, tabs or semicolons part the columns, so a comma can only be a decimal one.
    """
    rows = [_plain(line) for line in lines[start:]]
    filled = [row for row in rows if row]
    if not filled:
        raise ValueError("there are no points after the header; the file is cut short")
    if (columns := len(filled[0].split())) < least_columns:
        raise ValueError(f"each point needs {least_columns} columns, and has {columns}")
    with suppress(ValueError):
        return np.loadtxt(filled, ndmin=2, comments=None)
    for offset in range(0, len(rows), _BLOCK):
        block = rows[offset : offset + _BLOCK]
        if _are_numbers(block, columns):
            continue
        for index, row in enumerate(block, offset):
            if _are_numbers([row], columns):
                continue
            line, found = f"line {start + index + 1}", len(row.split())
            if found < columns and not any(rows[index + 1 :]):
                raise ValueError(f"the file is cut short in {line}")
            if found != columns:
                raise ValueError(f"{line} has {found} columns, but the first point has {columns}")
            word = next(word for word in row.split() if not _are_numbers([word], 1))
            raise ValueError(f'{line} has "{word[:40]}" in place of a number')
    raise ValueError("the points are not columns of numbers")


def _plain(line: str) -> str:
    if not line.isascii():
        line = " ".join(line.replace("−", "-").split())
    return without_comment(line).replace(",", ".").replace(";", " ").strip()


def _are_numbers(rows: Sequence[str], columns: int) -> bool:
    try:
        return not any(rows) or np.loadtxt(rows, ndmin=2, comments=None).shape[1] == columns
    except ValueError:
        return False
