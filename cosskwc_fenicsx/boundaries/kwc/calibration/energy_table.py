"""A table of measured boundary energies against misorientation."""

from __future__ import annotations

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from cosskwc_fenicsx.boundaries.kwc.flat.first_integral import Array
from cosskwc_fenicsx.case.arguments import read, read_angle
from cosskwc_fenicsx.formats.table.table import Table, read_table
from cosskwc_fenicsx.runtime.errors import InputError

type EnergyTable = str | PathLike[str] | Sequence[tuple[str, str]]

_MAX_ROWS = 200
_CELL_UNITS = r"°|deg\w*|rad\w*|(?:m?J|erg)/\S+"
_START = r"(?<![^\W_])"  # of a word, which may follow an underscore
_ANGLE_UNITS = {
    rf"{_START}deg(?:rees?|s)?(?![a-z]|[\W_]*[cf]\b)|[°º](?!\s*[cf]\b)": "deg",
    rf"{_START}rad(?:ians?|s)?(?![a-z])": "rad",
}
_PER_AREA = r"(?:[\W_]*(?:per[\W_]*)?m(?![a-z])|[\W_]*$)"
_ENERGY_UNITS = {
    rf"{_START}(?:mJ{_PER_AREA}|ergs?(?![a-z]))": "mJ/m^2",
    rf"{_START}J{_PER_AREA}": "J/m^2",
}
_UNITS = _ANGLE_UNITS | _ENERGY_UNITS
_UNCERTAINTY = re.compile(
    rf"err|uncert|deviation|±|\+/?-|δ|delta|{_START}(?:std|stdev|sd|se|sem|min|max)(?![a-z])", re.I
)
_MISORIENTATION = re.compile("[dm]isori", re.I)
_ADVICE = 'start the file with a header such as "misorientation_deg,energy_J_per_m2"'


def read_energy_table(table: EnergyTable) -> tuple[Array, Array]:
    """Angles in rising order, and their energies, from pairs with units or from a file."""
    if isinstance(table, str | PathLike):
        name, rows = str(table), _file_rows(Path(table))
    else:
        name, rows = "energy table", {f"row {n}": row for n, row in enumerate(table, 1)}
    values = []
    for place, row in rows.items():
        where = f"{name}, {place}"
        if len(row) != 2:
            raise InputError(f"{where}: expected two columns, a misorientation and an energy")
        angle = read(where, row[0], "rad", may_be_zero=True)
        # Tables often start at the origin, which every fit passes through.
        if angle or read(where, row[1], "J/m^2", may_be_zero=True):
            values.append((read_angle(where, row[0]), read(where, row[1], "J/m^2")))
    if len({angle for angle, _ in values}) < 2 or len(values) > _MAX_ROWS:
        raise InputError(f"{name}: expected the energies of 2 to {_MAX_ROWS} different angles")
    angles, energies = np.array(sorted(values)).T
    return angles, energies


def _file_rows(path: Path) -> dict[str, Sequence[str]]:
    """The angle and the energy of each line, with their units."""
    table = read_table(path, _CELL_UNITS)
    titles, first = _titles(table), f"{path}, {table.places[0]}"
    own = list(map(table.cell_units, range(table.width)))
    units = [_unit(cells[0]) or _unit(title) for cells, title in zip(own, titles, strict=True)]
    if not any(units):
        raise InputError(f"{first}: the first row has no unit; {_ADVICE}")
    try:
        columns = [_column(kind, units, titles) for kind in ("energy", "angle")][::-1]
    except ValueError as error:
        raise InputError(f"{first}: {error}") from None
    values = table.read(columns, {})[0]
    if len(lacking := np.flatnonzero(np.isnan(values).any(axis=1))):
        raise InputError(f"{path}, {table.places[lacking[0]]}: the angle or the energy is missing")
    texts = [
        [f"{v} {unit or _unit(titles[n])}" for v, unit in zip(column, own[n], strict=True)]
        for n, column in zip(columns, values.T, strict=True)
    ]
    return dict(zip(table.places, zip(*texts, strict=True), strict=True))


def _titles(table: Table) -> list[str]:
    """In running text, the units come in the order of the columns."""
    if table.width == 2 and not all(map(_unit, table.titles)):
        for line in reversed(table.header):
            found = [each for pattern in _UNITS for each in re.finditer(pattern, line, re.I)]
            if len(found) == 2:
                return [each[0] for each in sorted(found, key=lambda each: each.start())]
    return table.titles


def _unit(text: str) -> str:
    units = {unit for pattern, unit in _UNITS.items() if re.search(pattern, text, re.I)}
    return units.pop() if len(units) == 1 else ""


def _column(kind: str, units: list[str], titles: list[str]) -> int:
    """The one column with a unit of this kind that is no uncertainty. Raises ValueError."""
    known = list(dict.fromkeys((_ANGLE_UNITS if kind == "angle" else _ENERGY_UNITS).values()))
    places = [place for place, unit in enumerate(units) if unit in known]
    places = [place for place in places if not _UNCERTAINTY.search(titles[place])] or places
    places = [place for place in places if _MISORIENTATION.search(titles[place])] or places
    if not places:
        raise ValueError(f"expected the {kind} in {' or '.join(sorted(known))}; {_ADVICE}")
    if len(places) > 1:
        listed = " and ".join(str(place + 1) for place in places)
        raise ValueError(f"columns {listed} could each be the {kind}; keep one of them")
    return places[0]
