"""Read lists of orientations: a table of rows, VPSC's, or FEPX's numbered ones."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cosskwc_fenicsx.formats.maps.column_names import ANGLES, angle_unit, find_columns
from cosskwc_fenicsx.formats.maps.point_table import PointTable
from cosskwc_fenicsx.formats.maps.table_phases import (
    PHASE_COLUMNS,
    described_phases,
    noted_crystal_x,
    phase_numbers,
)
from cosskwc_fenicsx.formats.neper_orientations import (
    NEWEST,
    descriptor_name,
    descriptor_width,
    may_be_radians,
    neper_quaternions,
)
from cosskwc_fenicsx.formats.table.table import NoRows, Texts
from cosskwc_fenicsx.formats.text import read_text
from cosskwc_fenicsx.formats.voxels.odf import as_fractions, refuse_components
from cosskwc_fenicsx.formats.voxels.raster import Crystals
from cosskwc_fenicsx.formats.voxels.vpsc import count_line, read_vpsc
from cosskwc_fenicsx.formats.voxels.weights import (
    is_density,
    overlooked_weights,
    read_weights,
    weight_column,
)
from cosskwc_fenicsx.formats.words import Words
from cosskwc_fenicsx.microstructure.ebsd_map import Phase
from cosskwc_fenicsx.microstructure.lattices import lattice_named
from cosskwc_fenicsx.runtime.limits import MAX_GRAINS

_MAX_BYTES = 300 * MAX_GRAINS
_MAX_OTHER_LINES = 1000
# Of uniformly random Rodrigues vectors, one in eight is longer than this.
_LONG_VECTOR = 10
# The titles that name a descriptor, in the order of its values.
_TITLED = {
    ANGLES: "euler-bunge",
    ("r1", "r2", "r3"): "rodrigues",
    ("q0", "q1", "q2", "q3"): "quaternion",
    ("qw", "qx", "qy", "qz"): "quaternion",
    ("w", "x", "y", "z"): "quaternion",
}
_HOW = (
    'give the columns titles such as "phi1 Phi phi2", or set orientation_descriptor, such as '
    '"euler-bunge" (in degrees) or "quaternion"'
)


def read_ori(path: Path, descriptor: str | None, unit: str | None) -> Crystals:
    """`descriptor`, in the words of Neper 4.10, and the angles' `unit` overrule the file's.

    Raises ValueError.
    """
    text = read_text(path, _MAX_BYTES)
    if (count := text.count("\n")) > 2 * MAX_GRAINS + _MAX_OTHER_LINES:
        raise ValueError(f"it has {count:,} lines; the limit is {MAX_GRAINS:,} orientations")
    if (start := count_line(lines := text.split("\n"))) is not None:
        rows, stated, weights = read_vpsc(path, lines, start)
        return replace(_crystals(rows, descriptor or stated, unit or "deg", []), weights=weights)
    if path.suffix.lower() == ".tex":
        raise ValueError(
            "VPSC's fourth line must give the angles' convention and count, such as \"B 500\""
        )
    if not re.search(r"^\s*\$[A-Za-z]", text, re.M):
        return _from_table(path, lines, descriptor, unit)
    rows, descriptor = _numbered_rows(text, descriptor)
    symmetry = re.search(r"\$ElsetCrySym\s+(\S+)", text)
    phases = (Phase("crystal", lattice_named(symmetry[1])),) if symmetry else ()
    return replace(_crystals(rows, descriptor, unit, []), phases=phases)


def _crystals(rows: np.ndarray, descriptor: str, unit: str | None, warnings: list[str]) -> Crystals:
    if len(rows) > MAX_GRAINS:
        raise ValueError(f"it has {len(rows):,} orientations; the limit is {MAX_GRAINS:,}")
    if (lacking := np.isnan(rows).any(axis=1)).any():
        raise ValueError(f"orientation {lacking.argmax() + 1} lacks a number")
    doubts: list[str] = []
    orientations = neper_quaternions(descriptor, rows, "ori", NEWEST, doubts, unit)
    if may_be_radians(descriptor, rows):
        doubts = [f'{doubt}. Set angle_unit to "rad" or "deg"' for doubt in doubts]
    return Crystals(orientations, warnings=(*warnings, *doubts))


def _from_table(path: Path, lines: list[str], descriptor: str | None, unit: str | None) -> Crystals:
    try:
        table = PointTable(str(path), lines, 3)
    except NoRows:
        raise ValueError("no row has the three or more numbers of an orientation") from None
    found = find_columns(table.titles) if len(table.titles) == table.width else {}
    refuse_components(table.notes)
    texts: dict[str, Texts] = {}
    weights, is_odf, is_numbered = None, False, False
    if names := next((names for names in _TITLED if found.keys() >= set(names)), None):
        numeric = [found[name] for name in names]
        textual = {name: found[name] for name in (*PHASE_COLUMNS, "grain") if name in found}
        if (column := weight_column(table.titles, numeric)) is None:
            rows, texts = table.read(numeric, textual)
            table.warnings.extend(overlooked_weights(table))
        else:
            rows, texts = table.read(numeric, textual | {"weight": column})
            weights = read_weights(table, texts.pop("weight"), column, table.titles[column])
            is_odf = is_density(table.titles[column])
        unit = unit or angle_unit([table.titles[place] for place in numeric])
        descriptor = _titled_descriptor(_TITLED[names], descriptor, rows, unit)
        order = np.arange(len(rows))
        if (ids := texts.pop("grain", None)) and all(map(str.isdecimal, ids.distinct)):
            order = _order(np.array(ids.distinct, dtype=float)[ids.of_rows], table.warnings)
            is_numbered = True
    else:
        rows = table.leading_numbers(after_name=True)
        order, width = np.arange(len(rows)), descriptor_width(descriptor or "rodrigues")
        if rows.shape[1] == width + 1 and _are_ids(rows[:, 0]):
            order, rows = _order(rows[:, 0], table.warnings), rows[:, 1:]
        if descriptor and rows.shape[1] != width:
            raise ValueError(
                f"its rows have {rows.shape[1]} numbers, and {descriptor} needs {width}, after "
                'the grain\'s number if any. Give the columns titles such as "phi1 Phi phi2 weight"'
            )
        is_ori = path.suffix.lower() == ".ori"
        descriptor = descriptor or _usual_descriptor(rows, is_ori, table.warnings)
    _check_notes(table.notes, len(rows))
    crystals = _crystals(rows[order], descriptor, unit, table.warnings)
    numbers, phases, unknown = described_phases(
        table.notes, texts, np.maximum(phase_numbers(texts, len(rows)), 0)
    )
    if unknown != ["phase 1"] or len(phases) > 1:
        crystals = replace(crystals, phases=tuple(phases), phase_numbers=numbers[order])
    crystals = replace(crystals, crystal_x=noted_crystal_x(table.notes))
    if weights is None:
        return crystals
    crystals = replace(crystals, weights=weights[order], is_numbered=is_numbered)
    if not is_odf:
        return crystals
    degrees = np.degrees(rows[order]) if unit == "rad" else rows[order]
    return as_fractions(crystals, degrees if names == ANGLES else None, table.notes)


def _titled_descriptor(titled: str, given: str | None, rows: np.ndarray, unit: str | None) -> str:
    if given and descriptor_name(given).partition("-")[0] != titled.partition("-")[0]:
        raise ValueError(f'its titles are those of "{titled}", not "{given[:40]}"')
    if not given and not unit and may_be_radians(titled, rows):
        raise ValueError(
            "every angle is below 2 pi, so they may be radians and not the usual degrees; set "
            'angle_unit to "rad" or "deg", or write the titles as "phi1 (rad)"'
        )
    return given or titled


def _are_ids(values: np.ndarray) -> bool:
    """Whether they count the rows, from 0 or 1, in any order."""
    return any((np.sort(values) == np.arange(len(values)) + first).all() for first in (0, 1))


def _order(ids: np.ndarray, warnings: list[str]) -> np.ndarray:
    if len(np.unique(ids)) < len(ids):
        raise ValueError("two rows have the same grain's number")
    if not _are_ids(ids):
        warnings.append("the grains' numbers have gaps, and serve only to put the rows in order")
    return np.argsort(ids)


def _check_notes(notes: list[str], count: int) -> None:
    """A first row that has lost numbers must not pass for a header, as a count of rows may."""
    for number, line in enumerate(notes, 1):
        line = line.strip(" \t,;")
        if re.fullmatch(r"[-+\d.,;e\s]*\d", line) and line != str(count):
            raise ValueError(
                f'line {number} has "{line[:40]}", which is no orientation and not their count, '
                f"{count:,}"
            )


def _numbered_rows(text: str, descriptor: str | None) -> tuple[np.ndarray, str]:
    if (section := re.search(r"\$ElsetOrientations\b([^$]*)\$End", text)) is None:
        raise ValueError("it is cut short, or has no $ElsetOrientations with one for each grain")
    words = Words("$ElsetOrientations", section[1])
    count, named = words.whole(), words.word()
    if descriptor is None and named.lower().endswith(":active"):
        usual = named.partition(":")[0]
        raise ValueError(
            f'"{named[:40]}" changed its meaning in Neper 4.10, and the file names no version. Set '
            f'orientation_descriptor to "{usual}" if it is older, and else to "{named}"'
        )
    rows = words.table(count)
    rows = rows[np.argsort(rows[:, 0])]
    if (rows[:, 0] != np.arange(1, count + 1)).any():
        raise ValueError(f"the orientations must be numbered from 1 to {count}")
    return rows[:, 1:], descriptor or named


def _usual_descriptor(rows: np.ndarray, is_ori: bool, warnings: list[str]) -> str:
    """Neper's default, unless the numbers speak against it."""
    largest = np.abs(rows).max(axis=1)
    like_degrees = (largest > _LONG_VECTOR).mean() > 0.5 and largest.max() <= 360
    like_angles = rows.min() >= 0 < largest.max()
    if rows.shape[1] != 3 or like_degrees or (len(rows) > 3 and like_angles):
        raise ValueError(f"the rows do not look like Rodrigues vectors, Neper's default; {_HOW}")
    if like_angles or not is_ori:
        warnings.append(f"the rows are taken as Rodrigues vectors, Neper's default; or {_HOW}")
    return "rodrigues"
