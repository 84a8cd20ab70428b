"""Read EDAX .ang maps, and write a square grid of orientations as one."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cosskwc_fenicsx.formats.maps.column_names import ANGLES, NEEDED, find_columns
from cosskwc_fenicsx.formats.maps.ebsd_frames import FRAME_KEY, FRAMES, named_frame_warnings
from cosskwc_fenicsx.formats.maps.ebsd_points import (
    MICROMETRE,
    Choices,
    Listing,
    Points,
    check_count,
    header_entry,
    number,
    read_lines,
    stated_phase,
    whole_number,
)
from cosskwc_fenicsx.formats.maps.edax_phases import NO_PHASE, settle_phases
from cosskwc_fenicsx.formats.maps.point_rows import read_rows
from cosskwc_fenicsx.formats.maps.written_phases import UNNAMED, WrittenPhase
from cosskwc_fenicsx.microstructure.ebsd_map import Phase
from cosskwc_fenicsx.microstructure.lattices import lattice_named
from cosskwc_fenicsx.microstructure.orientations import to_bunge

_FIRST_COLUMNS = (*NEEDED, "quality", "confidence")
_TITLES = re.compile(r"\W*column[ _](?:headers|names|notes)\W*(.*)", re.I)
_UNINDEXED_ANGLE = 4 * np.pi
_COLUMNS = "%10.7f %10.7f %10.7f %14.8f %14.8f %8.3f %6.3f %2d %2d %7.3f"
_PHASE = """\
Phase {0}
MaterialName  \t{1.name}
Formula     \t{1.name}
Info
Symmetry              {1.edax_code}
LatticeConstants      {2}
NumberFamilies        0
"""
_HEADER = """\
TEM_PIXperUM          1.000000
x-star                0.000000
y-star                0.000000
z-star                0.000000
WorkingDistance       0.000000

{phases}

GRID: SqrGrid
XSTEP: {x_step:.8f}
YSTEP: {y_step:.8f}
NCOLS_ODD: {columns}
NCOLS_EVEN: {columns}
NROWS: {rows}

{frame_key}: aligned
"""


def read_ang(path: Path, choices: Choices) -> Points:
    lines = read_lines(path)
    start = next((i for i, line in enumerate(lines) if line.strip()[:1] not in "#"), len(lines))
    entries = [header_entry(line.strip().lstrip("#")) for line in lines[:start]]
    header, phases = dict(entries), _ang_phases(entries)
    listing = _listing(header)
    lines[start:] = _with_phase_numbers(lines[start:], phases)
    table = read_rows(lines, start, len(NEEDED))
    places = _places(choices.columns, lines[:start], table, phases)

    def column(name: str) -> np.ndarray | None:
        return table[:, places[name]] if name in places else None

    if (ids := column("phase")) is None:
        if len(phases) > 1:
            raise ValueError(f"the header has {len(phases)} phases, but no column says which")
        ids = np.zeros(len(table))
    frame = header.get(FRAME_KEY.lower(), "edax_2").lower()
    if frame not in FRAMES:
        raise ValueError(f'the header names the unknown reference frame "{frame[:40]}"')
    points = Points(
        table[:, [places[axis] for axis in "xyz" if axis in places]],
        table[:, [places[name] for name in ANGLES]],
        phases,
        ids,
        indexed=np.ones(len(table), dtype=bool),
        usual_frame=frame,
        # NanoMEGAS ASTAR, which names itself ACOM, writes nanometres.
        length_unit=1e-9 if any("from ACOM" in line for line in lines[:start]) else MICROMETRE,
        confidence=column("confidence"),
        misfit_degrees=column("misfit"),
        listing=listing,
        warnings=[] if choices.frame else named_frame_warnings(frame),
    )
    return settle_phases(points, column("quality"))


def _listing(header: dict[str, str]) -> Listing:
    if not {"nrows", "ncols_odd"} <= header.keys():
        return Listing(None, None, None)
    rows, odd = whole_number(header, "nrows"), whole_number(header, "ncols_odd")
    staggered = "hex" in header.get("grid", "").lower() and "ncols_even" in header
    even = whole_number(header, "ncols_even") if staggered else odd
    check_count(count := (rows + 1) // 2 * odd + rows // 2 * even)
    return Listing(count, rows, number(header, "xstep"))


def _ang_phases(entries: list[tuple[str, str]]) -> dict[int, Phase]:
    phases: dict[int, Phase] = {}
    block: dict[str, str] = {}
    for key, value in entries:
        if key != "phase" or not value.lower().startswith("index"):  # a note on the columns
            block[key] = value
        if key == "latticeconstants" and phases:  # which follow the symmetry
            index, last = next(reversed(phases.items()))
            if not block.keys() & {"phase", "materialname"}:
                phases[index] = stated_phase(last.name, last.lattice, "", value)
        if key == "symmetry":
            index = whole_number(block, "phase") if "phase" in block else len(phases) + 1
            if index in phases:
                raise ValueError(f"the header describes phase {index} twice")
            name = block.get("materialname") or block.get("formula") or f"phase {index}"
            phases[index], block = Phase(name, lattice_named(value)), {}
    if not phases:
        raise ValueError('the header has no "# Symmetry" line; it is cut short or not a .ang map')
    return phases


def _with_phase_numbers(rows: list[str], phases: dict[int, Phase]) -> list[str]:
    """Some programs write each point's phase by name."""
    numbers = {"notindexed": -1, "not indexed": -1}
    numbers |= {" ".join(phase.name.lower().split()): index for index, phase in phases.items()}
    words = [name for name in sorted(numbers, key=len, reverse=True) if re.search("[a-z]", name)]
    spelt = "|".join(r"\s+".join(map(re.escape, name.split())) for name in words)
    pattern = re.compile(rf"(?<!\S)(?:{spelt})(?!\S)")
    if not any(pattern.search(row.lower()) for row in rows[:: len(rows) // 100 + 1]):
        return rows

    def replaced(match: re.Match[str]) -> str:
        return str(numbers[" ".join(match[0].split())])

    # An unindexed point may have no name.
    changed = (pattern.subn(replaced, row.lower().partition("#")[0], 1) for row in rows)
    return [row if found or not row.strip() else f"{row} -1" for row, found in changed]


def _places(
    given: Sequence[str] | None, head: list[str], table: np.ndarray, phases: dict[int, Phase]
) -> dict[str, int]:
    """The columns by their titles, or else in one of the orders that programs write."""
    width = table.shape[1]
    if given and (len(given) > width or not find_columns(given).keys() >= set(NEEDED)):
        raise ValueError(f"columns must name {', '.join(NEEDED)}, among at most {width}")
    listed = (match[1].split(",") for match in map(_TITLES.match, head) if match)
    for titles in [given] if given else listed:
        places = find_columns(titles)
        # A title that we do not know may be that of the phase.
        is_whole = given or "phase" in places or width <= len(_FIRST_COLUMNS)
        if is_whole and len(titles) <= width and places.keys() >= set(NEEDED):
            return places
    places = {name: place for place, name in enumerate(_FIRST_COLUMNS[:width])}
    if width <= (usual := len(_FIRST_COLUMNS)):
        return places
    known = [-1, 0, 1, NO_PHASE, *phases]
    able = [place for place in range(usual, width) if np.isin(table[:, place], known).all()]
    # Among several phases, a column that holds only zeros is more likely an unused one.
    telling = [place for place in able if len(phases) > 1 and np.ptp(table[:, place]) > 0]
    eighth = np.nan_to_num(table[:, usual], posinf=0.5, neginf=0.5)
    if eighth.any() and not (eighth % 1).any():
        places["phase"] = usual
    elif able:
        places["phase"] = (telling or able)[0]
    if places.get("phase") != usual:
        places["misfit"] = usual
    elif width > usual + 2:
        places["misfit"] = usual + 2
    return places


def write_ang(
    path: str | PathLike[str],
    quaternions: ArrayLike,
    step: ArrayLike,
    *,
    quality: ArrayLike = 1.0,
    phases: Sequence[Phase] = (UNNAMED,),
    numbers: ArrayLike = 0,
) -> None:
    """Write orientations (rows along y, columns along x, 4), scalar last; NaN is unindexed.

    `step` is in metres: one value, or one each for x and y. `quality` (rows, columns), such as
    eta, fills the image quality column. `numbers` are the points' places in `phases`. The angles
    refer to the map's own x and y.
    """
    quaternions = np.asarray(quaternions, dtype=float)
    rows, columns, _ = quaternions.shape
    x_step, y_step = np.broadcast_to(step, 2) / MICROMETRE
    indexed = np.isfinite(quaternions).all(axis=-1)
    y, x = np.indices((rows, columns))
    table = np.dstack(
        [
            np.where(indexed[..., None], to_bunge(quaternions), _UNINDEXED_ANGLE),
            x * x_step,
            y * y_step,
            np.where(indexed, quality, 0),
            np.where(indexed, 1, -1),  # confidence index
            np.broadcast_to(numbers, indexed.shape) + 1,
            np.ones((rows, columns)),  # detector signal
            np.where(indexed, 0, 180),  # fit
        ]
    )
    header = _HEADER.format(
        phases="".join(
            _PHASE.format(n, each, " ".join(f"{v:.3f}" for v in (*each.lengths, *each.angles)))
            for n, each in enumerate(map(WrittenPhase.of, phases), 1)
        ),
        x_step=x_step,
        y_step=y_step,
        columns=columns,
        rows=rows,
        frame_key=FRAME_KEY,
    )
    np.savetxt(path, table.reshape(rows * columns, -1), _COLUMNS, header=header, encoding="utf-8")
