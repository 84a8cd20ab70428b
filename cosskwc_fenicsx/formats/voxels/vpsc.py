"""VPSC's texture files: three free lines, the convention and count, and weighted angles."""

import re
from pathlib import Path

import numpy as np

from cosskwc_fenicsx.formats.table.table import NoRows, Table
from cosskwc_fenicsx.formats.voxels.weights import read_weights

_CONVENTIONS = {"b": "euler-bunge", "k": "euler-kocks", "r": "euler-roe"}
_COUNT_LINE = re.compile(r"""[\s"']*([bkr])(?:unge|ocks|oe)?["']?[\s,;]+(\d{1,9})(?![\d.])""", re.I)
_FREE_LINES, _MOST_FREE_LINES = 3, 10


def count_line(lines: list[str]) -> int | None:
    """The index of the line such as "B 500", if the rows follow it."""
    for index in (_FREE_LINES, *range(_MOST_FREE_LINES)):
        if index < len(lines) and _COUNT_LINE.match(lines[index]):
            # A table's row may be named B too, but has more numbers.
            rest = _COUNT_LINE.sub("", lines[index], 1)
            below = next((line for line in lines[index + 1 : index + 4] if line.strip()), "0")
            if not re.match(r"([\s,;]+[-+.\d]+){2}", rest) and re.match(r'[\s"]*[-+−.\d]', below):
                return index
    return None


def read_vpsc(path: Path, lines: list[str], start: int) -> tuple[np.ndarray, str, np.ndarray]:
    """The angles below the count line `start`, their descriptor and weights. Raises ValueError."""
    header = _COUNT_LINE.match(lines[start])
    assert header is not None
    if more := sum(1 for line in lines[start + 1 :] if _COUNT_LINE.match(line)):
        raise ValueError(f"it holds {more + 1} textures, one after another; keep the one to use")
    try:
        table = Table(str(path), [""] * (start + 1) + lines[start + 1 :], 3)
    except NoRows:
        raise ValueError(
            f"no orientations follow line {start + 1}; the file is cut short"
        ) from None
    if table.width < 4:
        raise ValueError("column 4 is missing; VPSC's rows have three angles and a weight")
    angles, texts = table.read(range(3), {"weight": 3})
    if len(angles) != int(header[2]):
        raise ValueError(
            f"line {start + 1} counts {int(header[2]):,} orientations, but {len(angles):,} follow"
        )
    return (
        angles,
        _CONVENTIONS[header[1].lower()],
        read_weights(table, texts["weight"], 3, "weight"),
    )


def write_weighted(path: Path, degrees: np.ndarray, weights: np.ndarray, for_vpsc: bool) -> None:
    """Bunge's angles. MTEX takes the same rows, below their titles."""
    vpsc = f"A texture from cosskwc-fenicsx\nx is RD, y is TD and z is ND\n\nB {len(weights)}"
    header = vpsc if for_vpsc else "phi1 Phi phi2 weight"
    rows = np.column_stack([degrees, weights])
    np.savetxt(path, rows, "%8.3f %8.3f %8.3f %.6e", header=header, comments="")
