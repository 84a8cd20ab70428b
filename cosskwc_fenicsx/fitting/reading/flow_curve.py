"""From a testing machine's columns to true stress against true strain, in the plastic range."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from cosskwc_fenicsx.analysis.stress_strain import PROOF_STRAIN
from cosskwc_fenicsx.fitting.reading.curve_columns import (
    ENGINEERING,
    LARGEST_STRAIN,
    TRUE,
    columns_of,
    is_extension,
    is_force,
    strain_unit,
    stress_unit,
)
from cosskwc_fenicsx.fitting.reading.measurement import Measurement, quantity_in
from cosskwc_fenicsx.fitting.reading.record import FEWEST_POINTS, loading_in, pace_of
from cosskwc_fenicsx.formats.table.table import Table
from cosskwc_fenicsx.runtime.errors import InputError, option
from cosskwc_fenicsx.runtime.quantity_text import stress_text

SECONDS = {"ms": 1e-3, "s|secs?|seconds?": 1.0, "mins?|minutes?": 60.0, "h|hrs?|hours?": 3600.0}
ZERO_KELVIN = {"K|kelvin": 0.0, "C|degC|celsius": 273.15}
_MOST_POINTS = 60
_FEWEST_STRAIGHT = 4  # rows that show an elastic slope


@dataclass(frozen=True, eq=False)
class FlowCurve:
    """True values, positive in compression too. `notes` say how the file was understood."""

    name: str
    is_tension: bool
    strains: np.ndarray  # those to fit
    stresses: np.ndarray
    whole: np.ndarray  # the strains and stresses of all rows
    rate: float | None
    rows: np.ndarray  # the table's, that are fitted
    notes: list[str]


def read_flow_curve(given: Measurement, table: Table, modulus: float) -> FlowCurve:
    """`modulus` is about Young's. Raises InputError."""
    columns = columns_of(given, table)
    strain, stress = map(table.numbers, columns)
    rows = np.flatnonzero(np.isfinite(strain) & np.isfinite(stress))
    if len(rows) < FEWEST_POINTS or not (np.ptp(strain[rows]) and stress[rows].any()):
        raise InputError(f"{table.name}: expected {FEWEST_POINTS} or more points of a curve")
    loaded = rows[np.abs(stress[rows]) > np.abs(stress[rows]).max() / 4]
    signs = [np.sign(each[loaded][np.abs(each[loaded]).argmax()]) or 1 for each in (strain, stress)]
    strain, stress = signs[0] * strain, signs[1] * stress
    if strain[loaded[0]] > np.median(strain[loaded]) > strain[loaded[-1]]:
        rows = rows[::-1]
    rows, has_waited = loading_in(table, strain, stress, rows)
    strain, stress = strain[rows], stress[rows]

    notes: list[str] = []
    doubts: list[str] = []
    stress = stress * stress_unit(given, table, columns[1], stress.max(), notes, doubts)
    is_plastic = columns[0] in table.titled("plastic")
    slope = 0.0 if is_plastic or doubts else _steepest(strain, stress)[0] / modulus
    strain = strain * strain_unit(given, table, columns[0], strain.max(), slope, notes, doubts)
    is_tension = _is_tension(given, table, columns, min(signs) < 0, doubts)
    are_raw = is_extension(table, columns[0]), is_force(table, columns[1])
    are_true = [
        False if is_raw else _is_true(given, table, column)
        for column, is_raw in zip(columns, are_raw, strict=True)
    ]
    if set(are_true) == {None}:
        choice = f"{option('measure', 'true')} or {option('measure', 'engineering')}"
        doubts.append(f"whether the values are true or engineering ones: give {choice}")
    if doubts:
        raise InputError(f"{table.name}: the file does not tell " + "; nor ".join(doubts))
    _check_sizes(table, strain.max(), stress.max(), modulus)

    if is_plastic:
        strain = strain + stress / modulus
    else:
        strain = _without_machine(strain, stress, modulus, has_waited, notes)
    true = [False not in are_true if each is None else each for each in are_true]
    sense = 1 if is_tension else -1
    if not true[0]:
        if not is_tension and strain.max() >= 1:
            raise InputError(f"{table.name}: an engineering compression must be under 100 %")
        strain = sense * np.log1p(sense * strain)
    stress = stress if true[1] else stress * np.exp(sense * strain)
    notes.insert(0, f"{'true' if true[1] else 'engineering'} stress")

    used = _fitted_rows(given, table, strain, stress, modulus, is_tension, notes)
    is_steady, rate = pace_of(strain[used], rows[used], _times(table))
    if not is_steady.all() and is_steady.sum() >= FEWEST_POINTS:
        notes.append("less the rows in which the strain stalls")
        used[used] = is_steady
    rate = quantity_in(given, table, "rate", "s^-1") or rate
    thinned = _thinned(strain[used], stress[used])
    whole = np.array([strain, stress])
    return FlowCurve(table.name, is_tension, *thinned, whole, rate, rows[used], notes)


def _is_tension(
    given: Measurement, table: Table, columns: list[int], is_negative: bool, doubts: list[str]
) -> bool:
    if given.test is not None:
        if is_negative and given.test == "tension":
            raise InputError(f"{table.name}: a test in tension cannot have negative values")
        return given.test == "tension"
    if is_negative or set(columns) & set(table.titled("compress|druck|stauch")):
        return False
    if not set(columns) & set(table.titled("tensi|zug")):
        choice = f"{option('test', 'tension')} or {option('test', 'compression')}"
        doubts.append(f"the kind of test: give {choice}")
    return True


def _is_true(given: Measurement, table: Table, column: int) -> bool | None:
    says = {"true": TRUE, "engineering": ENGINEERING}
    titled = next((kind for kind, words in says.items() if column in table.titled(words)), None)
    if titled and given.measure not in (None, titled):
        cause = f"column {table.described([column])} is not {given.measure}"
        raise InputError(f"{table.name}: {cause}; leave out the measure")
    return None if (kind := titled or given.measure) is None else kind == "true"


def _check_sizes(table: Table, strain: float, stress: float, modulus: float) -> None:
    if not 1e-6 * modulus < stress < 0.05 * modulus:
        cause = f"a largest stress of {stress_text(stress)} is not that of a metal"
        raise InputError(f"{table.name}: {cause}; check its column and its unit")
    if strain > 2.5 * LARGEST_STRAIN:
        raise InputError(f"{table.name}: a strain of {strain:.3g} is too large; check its unit")


def _first_at(stress: np.ndarray, levels: np.ndarray, strain: np.ndarray) -> np.ndarray:
    """The strains at which the stress first reaches these levels."""
    highest = np.maximum.accumulate(stress)
    is_new = np.diff(highest, prepend=-np.inf) > 0
    return np.interp(levels, highest[is_new], strain[is_new])


def _steepest(strain: np.ndarray, stress: np.ndarray) -> tuple[float, float, float]:
    """The slope of the steepest chord, its strain at no stress, and the stress up to which the
    curve keeps to it. All are zero if the curve starts too high to tell."""
    if stress[0] > 0.2 * stress.max():
        return 0.0, 0.0, 0.0
    levels = np.linspace(max(stress[0], 0), stress.max(), 41)
    strains = _first_at(stress, levels, strain)
    slopes = (levels[4:] - levels[:-4]) / np.maximum(strains[4:] - strains[:-4], 1e-12)
    best = int(slopes.argmax())
    is_straight = slopes > 0.8 * slopes[best]
    first = best - int(np.append(is_straight[best::-1], False).argmin()) + 1
    last = best + int(np.append(is_straight[best:], False).argmin()) + 3
    line = np.polyfit(levels[first : last + 1], strains[first : last + 1], 1)
    return 1 / max(line[0], 1e-30), float(line[1]), float(levels[last])


def _without_machine(
    strain: np.ndarray, stress: np.ndarray, modulus: float, has_waited: bool, notes: list[str]
) -> np.ndarray:
    """Without the toe of the grips' slack or of a gauge's drift, and the give of the frame."""
    slope, origin, top = _steepest(strain, stress)
    # A chord across the yield point would pass for a soft frame.
    is_straight = slope and np.argmax(stress >= top) >= _FEWEST_STRAIGHT
    if not (is_straight and (origin > 0 or slope > 0.7 * modulus)):
        origin = (strain[0] - stress[0] / modulus) * has_waited
    if abs(origin) > 1e-4:
        notes.append(f"less a toe of {origin:.2g}")
        strain = strain - origin
    # A soft metal's first hardening is straight too, but bends over gently.
    later = (stress.max() - top) / max(strain[stress.argmax()] - top / (slope or 1), 1e-12)
    if is_straight and slope < 0.7 * modulus and top > 0.25 * stress.max() and slope > 12 * later:
        notes.append(f"less the machine's give, as its elastic slope is {stress_text(slope)}")
        strain = strain - stress * (1 / slope - 1 / modulus)
    return strain


def _fitted_rows(
    given: Measurement,
    table: Table,
    strain: np.ndarray,
    stress: np.ndarray,
    modulus: float,
    is_tension: bool,
    notes: list[str],
) -> np.ndarray:
    used = (strain - stress / modulus >= PROOF_STRAIN) & (stress > 0)
    if given.strains is not None:
        if np.shape(given.strains) != (2,) or not 0 <= given.strains[0] < given.strains[1]:
            raise InputError(f"{table.name}: strains: expected the least and then the largest")
        used &= (given.strains[0] <= strain) & (strain <= given.strains[1])
    elif used.any():
        is_late = strain > 0.97 * strain.max()
        if not is_late.all():
            used &= ~is_late | (stress > 0.9 * np.median(stress[~is_late][-5:]))  # a fracture
        if is_tension and used.any():
            load = uniform_filter1d((stress * np.exp(-strain))[used], used.sum() // 20 * 2 + 1)
            if (neck := strain[used][load.argmax()]) < 0.95 * strain[used][-1]:
                notes.append("cut at the largest load, where a neck forms")
                used &= strain <= neck
    if used.sum() < FEWEST_POINTS:
        raise InputError(
            f"{table.name}: only {used.sum()} point(s) lie between 0.2 % of plastic strain and "
            + (
                "the end of the strains that were asked for"
                if given.strains
                else "the neck or the end"
            )
            + "; check the strain's unit and the kind of test"
        )
    return used


def _times(table: Table) -> np.ndarray | None:
    """In seconds."""
    for column in table.titled("time|zeit|temps"):
        if unit := table.unit(column, SECONDS):
            return table.numbers(column) * unit
    return None


def _thinned(strain: np.ndarray, stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means over equal steps of strain, so that a curve's weight is not its rate of sampling."""
    if len(strain) <= _MOST_POINTS:
        return strain, stress
    edges = np.linspace(strain.min(), strain.max(), _MOST_POINTS + 1)[1:-1]
    bins = np.unique(np.digitize(strain, edges), return_inverse=True)[1]
    counts = np.bincount(bins)
    return np.bincount(bins, strain) / counts, np.bincount(bins, stress) / counts
