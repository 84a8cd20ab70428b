"""Read a map from plain columns of Bunge angles and positions."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cosskwc_fenicsx.formats.maps.column_names import (
    ANGLES,
    NEEDED,
    angle_unit,
    find_columns,
    length_unit,
)
from cosskwc_fenicsx.formats.maps.ebsd_points import (
    Choices,
    Listing,
    Points,
    has_failed,
    indexed_by_phase,
    read_lines,
)
from cosskwc_fenicsx.formats.maps.point_table import PointTable
from cosskwc_fenicsx.formats.maps.table_phases import (
    PHASE_COLUMNS,
    are_phases,
    described_phases,
    noted_crystal_x,
    phase_numbers,
)
from cosskwc_fenicsx.formats.table.table import NoRows
from cosskwc_fenicsx.microstructure.map_grid import fit_grid
from cosskwc_fenicsx.runtime.errors import InputError

_NUMERIC = (*NEEDED, "z", "confidence", "misfit")
_LAYOUTS = ("phi1 Phi phi2 x y", "phi1 Phi phi2 x y z", "x y phi1 Phi phi2", "x y z phi1 Phi phi2")
_OIM = (*NEEDED, "quality", "confidence")
_POSITION = re.compile(r"\s*[-\d.]+[\s,;]+[-\d.]+\s*")
_NAME_THEM = 'name them in a first row such as "x y phi1 Phi phi2", or with the key "columns"'


class NoPositions(InputError):
    """The table may be a list of orientations."""


def read_columns(path: Path, choices: Choices) -> Points:
    try:
        table = PointTable(str(path), read_lines(path), len(NEEDED), len(choices.columns or ()))
    except NoRows:
        cause = "no row has the five numbers of a point: three Euler angles, x and y"
        raise NoPositions(f"{path}: {cause}") from None
    titles, warnings = _titles(table, choices.columns), table.warnings
    found = find_columns(titles)
    if missing := [name for name in NEEDED if name not in found]:
        cause = f"no column is named {missing[0]}; {_NAME_THEM}"
        raise ValueError(cause) if missing[-2:] != ["x", "y"] else NoPositions(f"{path}: {cause}")
    numeric = {name: found[name] for name in _NUMERIC if name in found}
    axes = [axis for axis in "xyz" if axis in found]
    textual = {name: found[name] for name in PHASE_COLUMNS if name in found}
    rows, texts = table.read([*numeric.values()], textual, required=[found[axis] for axis in axes])
    columns = dict(zip(numeric, rows.T, strict=True))
    euler = np.column_stack([columns[name] for name in ANGLES])
    failed = has_failed(euler) | (columns.get("confidence", np.zeros(len(euler))) < 0)
    numbers = _counted(phase_numbers(texts, len(euler)), euler, failed, warnings)
    ids, phases, unknown = described_phases(table.notes, texts, numbers)
    if unknown:
        names = ", ".join(f'"{name}"' for name in unknown)
        warnings.append(
            f"the file names no known crystal symmetry for {names}; it is taken as cubic"
        )
    is_oim = table.is_described and tuple(find_columns(table.titles[: len(_OIM)])) == _OIM
    if is_oim and not choices.frame:
        warnings.append(
            'its columns are those of OIM, so the frame is taken as "edax_2", as for .ang; or '
            "set reference_frame"
        )

    def titles_of(names: Sequence[str]) -> list[str]:
        """With the file's own, which may state the units that the user's leave out."""
        given = [titles[found[name]] for name in names]
        if angle_unit(given) or length_unit(given) or len(table.titles) != table.width:
            return given
        return [table.titles[found[name]] for name in names]

    return Points(
        np.column_stack([columns[axis] for axis in axes]),
        euler,
        dict(enumerate(phases)),
        ids,
        ids >= 0,
        usual_frame="edax_2" if is_oim else "aligned",
        crystal_x=noted_crystal_x(table.notes),
        stated_unit=angle_unit(titles_of(ANGLES)),
        length_unit=length_unit(titles_of(axes)),
        confidence=columns.get("confidence"),
        misfit_degrees=columns.get("misfit"),
        listing=Listing(None, None, None),
        warnings=warnings,
    )


def _titles(table: PointTable, given: Sequence[str] | None) -> list[str]:
    if given and len(given) > table.width:
        raise ValueError(f"{len(given)} columns are named, and a point has {table.width}")
    if given:
        titles = [*given, *[""] * (table.width - len(given))]
        # A stated symmetry holds, whichever columns the user has named.
        for place, title in enumerate(table.titles if len(table.titles) == table.width else ()):
            if find_columns([title]).keys() & PHASE_COLUMNS[2:] and not find_columns(
                [titles[place]]
            ):
                titles[place] = title
        return titles
    if not table.titles:
        if len(table.notes) > 2 and all(map(_POSITION.fullmatch, table.notes[-3:])):
            raise ValueError(f"line {table.start} has only a point's position; {_NAME_THEM}")
        titles = _guessed(table.leading_numbers())
        table.warnings.append(f"the columns have no titles, and are taken as {' '.join(titles)}")
        if (rest := table.width - len(titles)) > 0:
            table.warnings[-1] += f"; {rest} more are skipped. If one is the phase, {_NAME_THEM}"
        return titles
    if len(table.titles) != table.width:
        counts = f"{len(table.titles)} columns have titles, and a point has {table.width}"
        raise ValueError(f"{counts}; {_NAME_THEM}")
    return table.titles


def _counted(
    numbers: np.ndarray, euler: np.ndarray, failed: np.ndarray, warnings: list[str]
) -> np.ndarray:
    """The phases, with -1 where there is none. Some programs mean that by 0, and some a phase."""
    zero = (numbers == 0) & ~failed
    measured = zero & (euler != 0).any(axis=1)
    if not (numbers[~failed] > 0).any():
        return np.where(failed | (numbers < 0), -1, 1)
    if measured.sum() <= zero.sum() / 2:
        return np.where(indexed_by_phase(numbers, euler, warnings) & ~failed, numbers, -1)
    warnings.append(
        f"{measured.sum():,} points of phase 0 have angles, so the phases are taken to count from "
        '0. If those points are unindexed, leave that phase out of the key "phases"'
    )
    # With no other mark for it, a point that failed has zeros for its phase and angles.
    is_blank = zero & ~measured & ~(failed | (numbers < 0)).any()
    return np.where(failed | is_blank, -1, numbers)


def _guessed(table: np.ndarray) -> list[str]:
    """The usual order in which the positions make a grid and the angles can be angles."""
    for layout in map(str.split, _LAYOUTS):
        if len(layout) > table.shape[1]:
            continue
        euler = table[:, [layout.index(name) for name in ANGLES]]
        # A first angle of few whole values is more likely a z, a phase or a grain's number.
        is_whole = not (np.nan_to_num(euler[:, 0]) % 1).any()
        is_doubtful = layout[2] == "phi1" and table.shape[1] > 5 and is_whole
        if is_doubtful or (np.abs(euler) > (360.1, 180.1, 360.1)).any():
            continue
        try:
            fit_grid(table[:, [layout.index(axis) for axis in "xyz" if axis in layout]])
        except ValueError:
            continue
        if table.shape[1] == len(layout) + 1 and are_phases(np.nan_to_num(table[:, -1])):
            layout.append("phase")
        return layout
    raise ValueError(f"the columns are no angles and grid in a usual order; {_NAME_THEM}")
