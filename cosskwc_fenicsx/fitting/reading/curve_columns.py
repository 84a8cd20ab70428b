"""Which columns are a test's strain and stress, and what the titles and header say of them."""

import math
import re
from contextlib import suppress

from cosskwc_fenicsx.case.arguments import read
from cosskwc_fenicsx.case.quantities import parse_quantity
from cosskwc_fenicsx.fitting.reading.measurement import Measurement, quantity_in
from cosskwc_fenicsx.formats.table.table import Table
from cosskwc_fenicsx.runtime.errors import InputError, option

STRESS = r"stress|spannung|contrainte|sigma|σ"
TRUE, ENGINEERING = r"true|wahre|vraie|log|hencky|cauchy", r"(?<![a-z])eng|nominal|techn"
LARGEST_STRAIN = 2.0
_STRAIN = r"strain|dehnung|stauchung|d[eé]formation|epsilon|(?<![a-z])eps|ε"
_FORCE = r"force|load|kraft|charge"
# Of the specimen itself, and then of the machine.
_EXTENSIONS = (
    r"extens|elongation|verl[aä]ngerung|allongement|l-?gauge",
    r"displ|stroke|travel|weg|jaw",
)
_OTHER = r"rate|speed|err|std|dev|uncert|±|transverse|lateral|radial|diametral|width"
_OTHER += r"|initial|area|command|set.?point|target|soll"
_STRESS_UNITS = {"GPa|kN/mm": 1e9, "MPa|N/mm": 1e6, "kPa": 1e3, "Pa|N/m": 1.0}
_STRESS_UNITS |= {"ksi": 6.894757e6, "psi": 6894.757, "kg?f?/mm|kp/mm": 9.80665e6}
_FORCE_UNITS = {"kN": 1e3, "daN": 10.0, "(?-i:MN)": 1e6, "(?-i:N)|newtons?": 1.0}
_FORCE_UNITS |= {"kgf?|kp": 9.80665, "lbf|lbs?": 4.448222, "kipf?s?": 4448.222}
_STRAIN_UNITS = {"%|per ?cent|pct": 1e-2, "um/m|micro ?strain|uε|ue": 1e-6, "mm/m": 1e-3}
_STRAIN_UNITS |= {r"mm/mm|m/m|in/in|[(\[][-1][)\]]": 1.0}
_LENGTH_UNITS = {"mm": 1e-3, "um": 1e-6, "cm": 1e-2, r"inch(es)?|in\W*$": 0.0254, r"m\W*$": 1.0}
_IN_THE_HEADER = {
    "section": (r"(cross.?)?section(al area)?|area|querschnitt\w*|[as]_?[0o]", "m^2"),
    "gauge_length": (
        r"(gauge|gage|initial|original).?(length|height)|\w*messl[aä]nge|[lh]_?[0o]",
        "m",
    ),
    "diameter": (r"diameter|\w*durchmesser|d_?[0o]", "m"),
    "width": (r"width|\w*breite", "m"),
    "thickness": (r"thickness|\w*dicke", "m"),
}


def columns_of(given: Measurement, table: Table) -> list[int]:
    """The strain's or extension's, and the stress's or force's. Raises InputError."""
    advice = f"name the strain's and the stress's with {option('columns', '1,2')}"
    if given.columns is not None:
        names = given.columns.split(",") if isinstance(given.columns, str) else given.columns
        if len(names) != 2:
            raise InputError(f"{table.name}: expected two columns; {advice}")
        return [_column_named(table, str(name).strip()) for name in names]
    found = [
        next(filter(None, (table.titled(each, f"{_OTHER}|{unwanted}") for each in titles)), [])
        for titles, unwanted in (((_STRAIN, *_EXTENSIONS), STRESS), ((STRESS, _FORCE), "$^"))
    ]
    filled = [n for n, is_filled in enumerate(table.are_filled) if is_filled]
    if len(filled) == 2 and not any(found) and not table.titled(f"{_OTHER}|time|zeit|temp"):
        return filled
    wanted = ENGINEERING if given.measure == "engineering" else TRUE
    for kind, columns in zip(("strain", "stress"), found, strict=True):
        columns[:] = [n for n in columns if n in table.titled(wanted)] or columns
        columns[:] = [n for n in columns if n not in table.titled("plastic")] or columns
        if not columns:
            raise InputError(f'{table.name}: no column has the title "{kind}"; {advice}')
        if len(columns) > 1:
            cause = f"columns {table.described(columns)} could each be the {kind}"
            raise InputError(f"{table.name}: {cause}; {advice}")
    return [found[0][0], found[1][0]]


def _column_named(table: Table, name: str) -> int:
    if name.isdecimal() and 1 <= int(name) <= len(table.titles):
        return int(name) - 1
    found = table.titled(f"^{re.escape(name)}$") or table.titled(re.escape(name))
    if len(found) != 1 or name.isdecimal():
        every = table.described(range(len(table.titles)))
        raise InputError(f'{table.name}: "{name}" is not one of its columns, which are {every}')
    return found[0]


def is_force(table: Table, column: int) -> bool:
    if _stress_in_title(table, column):
        return False
    is_called_so = column in table.titled(_FORCE, STRESS)
    return is_called_so or bool(table.unit(column, _FORCE_UNITS))


def is_extension(table: Table, column: int) -> bool:
    if table.unit(column, _STRAIN_UNITS):
        return False
    is_called_so = column in table.titled(_EXTENSIONS[1], _STRAIN)
    return is_called_so or bool(table.unit(column, _LENGTH_UNITS))


def stress_unit(
    given: Measurement,
    table: Table,
    column: int,
    peak: float,
    notes: list[str],
    doubts: list[str],
) -> float:
    """The Pa that 1 stands for."""
    if is_force(table, column):
        newtons = table.required_unit(column, _FORCE_UNITS, "N or kN")
        if section := _of_the_specimen(given, table, "section", notes):
            return newtons / section
        doubts.append(f"the section that its forces act on: give {option('section', '20 mm^2')}")
        return 1.0
    named = given.stress_unit and read(f"{table.name}: stress_unit", f"1 {given.stress_unit}", "Pa")
    if unit := _agreed(table, column, _stress_in_title(table, column), named or None):
        return unit
    # No other unit gives a metal's strength these numbers, ksi aside.
    for name, unit in (("MPa", 1e6), ("Pa", 1.0)):
        if 1e7 <= peak * unit <= 5e9:
            notes.append(f"taken to be in {name}")
            return unit
    doubts.append(f"the unit of stresses up to {peak:.3g}: give {option('stress_unit', 'MPa')}")
    return 1.0


def strain_unit(
    given: Measurement,
    table: Table,
    column: int,
    peak: float,
    slope: float,
    notes: list[str],
    doubts: list[str],
) -> float:
    """`slope` is the steepest over the modulus, if the strain is a plain fraction."""
    if is_extension(table, column):
        metres = table.required_unit(column, _LENGTH_UNITS, "mm")
        if length := _of_the_specimen(given, table, "gauge_length", notes):
            return metres / length
        doubts.append(f"the length that was stretched: give {option('gauge_length', '50 mm')}")
        return 1.0
    named = {"%": 0.01, "1": 1.0}.get(given.strain_unit or "")
    if unit := _agreed(table, column, table.unit(column, _STRAIN_UNITS), named):
        return unit
    if LARGEST_STRAIN < peak <= 100 * LARGEST_STRAIN:
        notes.append("strain taken to be in per cent")
        return 0.01
    if peak > LARGEST_STRAIN or 0.3 < 100 * slope < 1.5:
        choice = f"{option('strain_unit', '%')} or {option('strain_unit', '1')}"
        doubts.append(f"whether strains up to {peak:.3g} are in per cent: give {choice}")
    return 1.0


def _stress_in_title(table: Table, column: int) -> float | None:
    for text in re.findall(r"[(\[]([^)\]]+)", table.titles[column]):
        with suppress(ValueError):
            return parse_quantity(f"1 {text}", "Pa")
    return table.unit(column, _STRESS_UNITS)


def _agreed(table: Table, column: int, titled: float | None, named: float | None) -> float | None:
    """The unit of the title, or else of the option."""
    place = f"{table.name}: column {table.described([column])}"
    if table.unit(column, {"m?V|volts?": True}) and not titled:
        raise InputError(f"{place} is a voltage; convert it by the gauge's calibration")
    if titled and named and not math.isclose(titled, named, rel_tol=1e-5):
        raise InputError(f"{place} has another unit than the one given; leave that out")
    return titled or named


def _of_the_specimen(given: Measurement, table: Table, key: str, notes: list[str]) -> float | None:
    """From the option, or else from the file's header."""
    unit = _IN_THE_HEADER[key][1]
    if value := quantity_in(given, table, key, unit):
        return value
    value = _stated(table, key)
    if value is None and key == "section":
        diameter, width, thickness = (_stated(table, k) for k in ("diameter", "width", "thickness"))
        value = width * thickness if width and thickness else diameter and math.pi * diameter**2 / 4
    if value:
        size = f"{value * 1e3:.4g} mm" if unit == "m" else f"{value * 1e6:.4g} mm^2"
        notes.append(f"with the header's {key.replace('_', ' ')} of {size}")
    return value


def _stated(table: Table, key: str) -> float | None:
    """In a line such as "Gauge length;50,0;mm" or "Diameter (mm): 6"."""
    words, unit = _IN_THE_HEADER[key]
    length = r"(?<![a-z])(mm|cm|in|um|m)(?:\^?(2))?(?![a-z])"
    found = set()
    for line in table.header:
        named = re.search(rf"(?<![a-z])(?:{words})(?![a-z])(.*)", line, re.I)
        if not named or re.search(r"final|after|fracture|break|bruch|reduction", line, re.I):
            continue
        rest = line[named.start(named.re.groups) :]
        number = re.search(r"(?<![\w.^])\d+(?:[.,]\d+)?", re.sub(length, " ", rest, flags=re.I))
        if number and (spelt := re.search(length, rest, re.I)):
            name = {"in": "inch"}.get(spelt[1].lower(), spelt[1].lower())
            with suppress(ValueError):
                text = f"{number[0].replace(',', '.')} {name}^{spelt[2] or 1}"
                found.add(parse_quantity(text, unit))
    if len(found - {0}) > 1:
        example = option(key, "20 mm^2" if unit == "m^2" else "50 mm")
        give = example if key in ("section", "gauge_length") else option("section", "20 mm^2")
        raise InputError(f"{table.name}: its header has several values of the {key}; give {give}")
    return max(found, default=None)
