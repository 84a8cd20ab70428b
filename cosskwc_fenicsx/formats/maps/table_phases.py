"""The phases of a table's rows, from its columns and from the notes above them."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from cosskwc_fenicsx.formats.table.cells import MISSING, UNINDEXED
from cosskwc_fenicsx.formats.table.table import Texts
from cosskwc_fenicsx.microstructure.ebsd_map import Phase
from cosskwc_fenicsx.microstructure.lattices import (
    LATTICES,
    STRUCTURES,
    Lattice,
    lattice_named,
    lattice_of_space_group,
)
from cosskwc_fenicsx.runtime.limits import MAX_PHASES

_SYMMETRIES = ("space_group", "structure", "symmetry", "laue")  # the most telling first
PHASE_COLUMNS = ("phase", "phase_name", *_SYMMETRIES)
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.I)
_PHASE = re.compile(r"phase[ _]?(\d{1,3})\b\s*(?:[:=]([^(,;]*))?", re.I)
_NAME = re.compile(r"(?:(?:material|phase) ?name\s*[:=\s]|(?:material|phase)\s*[:=])([^,;]+)", re.I)
_SYMMETRY = re.compile(
    r"(?:^|[(,;])\s*(?:crystal[ _]?)?(?:(?P<symmetry>symmetry|point[ _]?group)|(?P<laue>laue)"
    r"|(?P<space_group>space[ _]?group)"
    r"|(?P<structure>structure|(?<=crystal[ _])system|lattice(?=\s*[:=])))"
    r"(?:[ _]?(?:class|group|number))?(?:_(?P<phase>\d{1,3}))?[\s:=,;]+(?P<value>[^,;]+)",
    re.I,
)
_SYMBOLS = {"fcc": 225, "fm-3m": 225, "bcc": 229, "im-3m": 229, "hcp": 194, "p63/mmc": 194}
_SHORT_NAMES = {"hex": "hexagonal", "d6h": "hexagonal", "d4h": "tetragonal", "oh": "cubic"}

type _Facts = dict[str, str]  # by the names of PHASE_COLUMNS


def phase_numbers(columns: Mapping[str, Texts], count: int) -> np.ndarray:
    """Each row's number, or -1 for none. Named phases count from 1, as they appear."""
    if (column := columns.get("phase") or columns.get("phase_name")) is None:
        return np.ones(count, dtype=int)
    names = [cell for cell in column.distinct if _is_name(cell)]
    numbers = []
    for cell in column.distinct[: 4 * MAX_PHASES]:
        if cell in names:
            numbers.append(names.index(cell) + 1.0)
        else:
            numbers.append(float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else -1)
    if len(numbers) < len(column.distinct) or not are_phases(np.array(numbers)):
        raise ValueError(f"the phases must be whole numbers up to {MAX_PHASES}, or as many names")
    of_rows = np.array(numbers, dtype=int)[column.of_rows]
    if named := columns.get("phase_name"):
        of_rows[
            np.array([cell.lower() in UNINDEXED for cell in named.distinct])[named.of_rows]
        ] = -1
    return of_rows


def are_phases(values: np.ndarray) -> bool:
    return bool(np.isin(values, np.arange(-1, MAX_PHASES + 1)).all())


def described_phases(
    notes: Sequence[str], columns: Mapping[str, Texts], numbers: np.ndarray
) -> tuple[np.ndarray, list[Phase], list[str]]:
    """Each row's index into the phases, those, and the names of those of no known symmetry.

    Rows with a negative number get -1. One phase with two symmetries makes two.
    """
    used = numbers >= 0
    keys = np.column_stack([numbers, *(column.of_rows for column in columns.values())])[used]
    kinds, of_used = np.unique(keys, axis=0, return_inverse=True)
    if len(kinds) > 4 * MAX_PHASES:
        raise ValueError(f"the columns of phase and symmetry hold over {MAX_PHASES} phases")
    noted = _noted(notes)
    # The notes may count from 1 where the rows count from 0.
    shift = int(0 in kinds[:, 0] and 0 not in noted)
    phases: dict[Phase, int] = {}
    indices, unknown = [], []
    for number, *codes in kinds.tolist():
        own = {name: columns[name].distinct[c] for name, c in zip(columns, codes, strict=True)}
        facts = noted.get(None, {}) | noted.get(number + shift, {})
        facts |= {name: cell for name, cell in own.items() if cell.lower() not in MISSING}
        plain = own["phase"] if _is_name(own.get("phase", "")) else f"phase {number}"
        name = plain if plain == own.get("phase") else facts.get("phase_name") or plain
        if (found := _symmetry(facts, name)) is None:
            unknown.append(name)
        lattice, group = found or (lattice_named("cubic"), None)
        if any(other.name == name and other.lattice != lattice for other in phases):
            name = f"{name} {lattice.name}"
        phase = Phase(name, lattice, STRUCTURES.get(group or 0), alias=plain, is_assumed=not found)
        indices.append(phases.setdefault(phase, len(phases)))
    of_rows = np.full(len(numbers), -1)
    of_rows[used] = np.array(indices, dtype=int)[of_used.ravel()]
    return of_rows, list(phases), unknown


def noted_crystal_x(notes: Sequence[str]) -> str:
    """MTEX takes x along a* unless it says otherwise, as in "X||a, Y||b*, Z||c"."""
    text = "\n".join(notes)
    if stated := re.search(r"X *\|\| *a(\*?)", text, re.I):
        return "a" + stated[1]
    return "a*" if "MTEX" in text else "a"


def _is_name(cell: str) -> bool:
    return not (_NUMBER.fullmatch(cell) or cell.lower() in MISSING or cell.lower() in UNINDEXED)


def _noted(notes: Sequence[str]) -> dict[int | None, _Facts]:
    """By the phase's number; under None, what is said of them all."""
    noted: dict[int | None, _Facts] = defaultdict(dict)
    number = None
    for line in (line[:500].strip('#%,;" \t') for line in notes):
        if match := _PHASE.match(line):
            number = int(match[1])
            noted[number]["phase_name"] = (match[2] or "").strip()
        elif match := _NAME.match(line):
            noted[number]["phase_name"] = match[1].strip()
        if match := _SYMMETRY.search(line):
            kind = next(name for name in _SYMMETRIES if match[name])
            noted[int(match["phase"]) if match["phase"] else number][kind] = match["value"]
    return dict(noted)


def _symmetry(facts: _Facts, name: str) -> tuple[Lattice, int | None] | None:
    """The lattice and perhaps the space group, from what is stated or else from the name."""
    for kind, text in [*((kind, facts.get(kind, "")) for kind in _SYMMETRIES), ("structure", name)]:
        words = re.findall(r"[\w/.-]+", text.lower())
        for word in ["".join(words), *words]:
            if word in _SYMBOLS:
                return lattice_of_space_group(_SYMBOLS[word]), _SYMBOLS[word]
            word = _SHORT_NAMES.get(word, word)
            with suppress(ValueError, OverflowError):
                if word.isalpha() and len(word) > 3:
                    return lattice_named(word), None
                number = float(word) if _NUMBER.fullmatch(word) else None
                if kind == "space_group" and number is not None:
                    return lattice_of_space_group(int(number)), int(number)
                if kind == "laue" and number in range(1, len(LATTICES) + 1):
                    return LATTICES[int(number or 0) - 1], None
                if kind in ("symmetry", "laue"):
                    return lattice_named(word if number is None else f"{number:g}"), None
    return None
