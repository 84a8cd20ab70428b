"""Read Oxford .ctf maps and stacks of them, and write maps."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cosskwc_fenicsx.formats.maps.ebsd_frames import FRAME_KEY
from cosskwc_fenicsx.formats.maps.ebsd_points import (
    MICROMETRE,
    Choices,
    Listing,
    Points,
    check_count,
    header_entry,
    indexed_by_phase,
    number,
    read_lines,
    stated_phase,
    whole_number,
)
from cosskwc_fenicsx.formats.maps.point_rows import read_rows
from cosskwc_fenicsx.formats.maps.written_phases import UNNAMED, WrittenPhase
from cosskwc_fenicsx.microstructure.ebsd_map import Phase
from cosskwc_fenicsx.microstructure.lattices import LATTICES
from cosskwc_fenicsx.microstructure.orientations import to_bunge, with_other_hexagonal_axes

_CTF_COLUMNS = ("phase", "x", "y", "euler1", "euler2", "euler3")
_OURS = f"{FRAME_KEY} aligned"
_HEADER = """Channel Text File
Prj\tSimulated, {ours}
Author\tcosskwc-fenicsx
JobMode\tGrid
XCells\t{columns}
YCells\t{rows}
XStep\t{step:.8g}
YStep\t{step:.8g}
AcqE1\t0
AcqE2\t0
AcqE3\t0
Euler angles refer to Sample Coordinate system (CS0)!\tMag\t1\tCoverage\t100\tDevice\t0\tKV\t20\t\
TiltAngle\t70\tTiltAxis\t0
Phases\t{count}
{phases}
Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3\tMAD\tBC\tBS"""
_FORMATS = ("%d", "%.8g", "%.8g", "%d", "%d", "%.4f", "%.4f", "%.4f", "%.4f", "%d", "%d")


def read_ctf(path: Path, _: Choices) -> Points:
    lines = read_lines(path)
    titles = (i for i, line in enumerate(lines) if re.match(r"\s*phase[\s;]+x\b", line, re.I))
    if (title := next(titles, None)) is None:
        raise ValueError('no line of column titles "Phase X Y"; it is cut short or not a .ctf map')
    head = [line.strip() for line in lines[:title] if line.strip()]
    entries = [header_entry(line) for line in head]
    header, keys = dict(entries), [key for key, _ in entries]
    count = whole_number(header, "phases")
    described = head[keys.index("phases") + 1 :][:count]
    names = lines[title].lower().replace(";", " ").split()
    is_stack = "zcells" in header and whole_number(header, "zcells") > 1
    if missing := [name for name in (*_CTF_COLUMNS, *"z" * is_stack) if name not in names]:
        raise ValueError(f"line {title + 1} lacks the column {missing[0].title()}")
    listing = _listing(header, "xyz" if is_stack else "xy")
    table = read_rows(lines, title + 1, len(names))

    def columns(*wanted: str) -> np.ndarray:
        return table[:, [names.index(name) for name in wanted if name in names]]

    ids, euler = columns("phase")[:, 0], columns("euler1", "euler2", "euler3")
    # Oxford calls the scanned surface CS1, and the sample's own axes CS0.
    surface = np.array([number(header, f"acqe{index}") for index in "123"])
    warnings: list[str] = []
    return Points(
        columns(*"xyz"),
        euler,
        {index: _ctf_phase(line) for index, line in enumerate(described, 1)},
        ids,
        indexed_by_phase(ids, euler, warnings),
        usual_frame="aligned" if _OURS in header.get("prj", "") else "oxford",
        crystal_x="a*",
        usual_unit="deg",
        misfit_degrees=columns("mad")[:, 0] if "mad" in names else None,
        listing=listing,
        warnings=warnings,
        surface_angles=surface if surface.any() and "CS1" not in header.get("euler", "") else None,
    )


def _listing(header: dict[str, str], axes: str) -> Listing:
    if not all(f"{axis}cells" in header for axis in axes):
        return Listing(None, None, number(header, "xstep"))
    counts = [whole_number(header, f"{axis}cells") for axis in axes]
    check_count(math.prod(counts))
    return Listing(math.prod(counts), counts[-1], number(header, "xstep"))


def _ctf_phase(line: str) -> Phase:
    # Lattice lengths, lattice angles, a name that may hold blanks and digits, and the Laue group.
    fields = [field.strip() for field in line.split("\t")]
    if len(fields) < 4 and (match := re.match(r"(\S+) +(\S+) +(.+?) +(\d+) +(\d+)(?: |$)", line)):
        fields = list(match.groups())
    if len(fields) < 4 or not fields[3].isdecimal() or not 1 <= int(fields[3]) <= len(LATTICES):
        raise ValueError(f'the phase "{line[:60]}" has no Laue group from 1 to {len(LATTICES)}')
    lattice = LATTICES[int(fields[3]) - 1]
    if fields[2] == UNNAMED.name:
        return Phase(UNNAMED.name, lattice)
    return stated_phase(fields[2], lattice, "".join(fields[4:5]), fields[0])


def write_ctf(
    path: Path,
    quaternions: np.ndarray,
    step: float,
    *,
    quality: np.ndarray,
    phases: Sequence[Phase] = (UNNAMED,),
    numbers: ArrayLike = 0,
) -> None:
    """As `write_ang` does. The quality, from 0 to 1, becomes the band contrast.

    Hexagonal crystals get Oxford's axes, with x along a*.
    """
    rows, columns, _ = quaternions.shape
    indexed, step = np.isfinite(quaternions).all(axis=-1), step / MICROMETRE
    (y, x), contrast = np.indices((rows, columns)), np.rint(255 * quality.clip(0, 1)) * indexed
    is_hexagonal = np.take(
        [each.lattice.name == "hexagonal" for each in phases], np.asarray(numbers)
    )
    quaternions = np.where(
        is_hexagonal[..., None], with_other_hexagonal_axes(quaternions), quaternions
    )
    angles = np.degrees(np.nan_to_num(to_bunge(quaternions)))
    bands, error, misfit = 8 * indexed, 3 * ~indexed, 0 * indexed
    table = np.dstack(
        [
            indexed * np.add(numbers, 1),
            x * step,
            y * step,
            bands,
            error,
            angles,
            misfit,
            contrast,
            contrast,
        ]
    )
    described = "\n".join(
        "{:.4f};{:.4f};{:.4f}\t{};{};{}".format(*each.lengths, *each.angles)
        + f"\t{each.name}\t{each.laue_group}\t{each.space_group}"
        for each in map(WrittenPhase.of, phases)
    )
    header = _HEADER.format(
        ours=_OURS, columns=columns, rows=rows, step=step, count=len(phases), phases=described
    )
    np.savetxt(path, table.reshape(rows * columns, -1), _FORMATS, "\t", header=header, comments="")
