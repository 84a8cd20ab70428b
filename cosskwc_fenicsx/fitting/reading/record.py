"""Find the test within a machine's record, among heating, soaks, holds and the unloaded tail.

Strains and stresses are positive in the direction of loading, and in any unit.
"""

from typing import NamedTuple

import numpy as np

from cosskwc_fenicsx.formats.table.table import Table
from cosskwc_fenicsx.runtime.errors import InputError

FEWEST_POINTS = 4
_LOADED = 0.25  # of the peak stress: the test runs from before the first such row to the last
_LEVEL = 0.02  # of the peak stress, within which a soak's preload stays
_EARLY = 0.1  # of the strain: a specimen waits if most rows before it bring no new strain
_SPANS, _SLOW = 60, 0.2  # a span of strain is part of a hold below this share of the usual rate
_END, _STUCK = 0.99, 0.1  # with this share of the rows at the end of the strain, a gauge is off


class Loading(NamedTuple):
    rows: np.ndarray  # in each of which the strain is greater than in the last
    has_waited: bool  # under a preload, so that the gauge's zero may be anywhere


def loading_in(table: Table, strain: np.ndarray, stress: np.ndarray, rows: np.ndarray) -> Loading:
    """Of these rows. Unloading and reloading are left out. Raises InputError."""
    peak = stress[rows].max()
    if stress[rows].min() < -0.3 * peak:
        raise InputError(f"{table.name}: the stress changes sign; only monotonic tests are fitted")
    grip = _grip(strain, stress, rows)
    first = np.argmax(stress[rows] >= grip + _LOADED * (peak - grip))
    last = np.flatnonzero(stress[rows] >= _LOADED * peak)[-1]
    before, loaded = rows[:first], rows[first : last + 1]
    steps = np.diff(strain[loaded], prepend=strain[loaded[0]])
    if -steps[steps < 0].sum() > 0.9 * np.ptp(strain[loaded]) < -2 * steps.min():
        raise InputError(
            f"{table.name}, {table.places[loaded[steps.argmin()]]}: the strain falls back; give "
            "each test a file of its own, with its rows in order"
        )
    reached = np.argmax(strain[loaded] >= strain[loaded].min() + _END * np.ptp(strain[loaded]))
    if len(loaded) - reached > max(_STUCK * len(loaded), FEWEST_POINTS):
        loaded = loaded[: reached + 1]
    preload = np.median(stress[before]) if len(before) else 0
    is_level = np.abs(stress[before] - preload) < _LEVEL * peak
    if has_waited := bool(is_level.sum() >= max(FEWEST_POINTS, 0.6 * len(before))):
        before = before[np.flatnonzero(stress[before] < preload + _LEVEL * peak)[-1] :]
    # Backwards from the load, so that a drift before the gauge was zeroed hides nothing.
    rising = _records(-strain, np.append(before, loaded[0])[::-1])[:0:-1]
    if len(rows := np.append(rising, _records(strain, loaded))) < FEWEST_POINTS:
        raise InputError(f"{table.name}: the strain does not rise from row to row")
    return Loading(rows, has_waited)


def pace_of(
    strain: np.ndarray, rows: np.ndarray, times: np.ndarray | None
) -> tuple[np.ndarray, float | None]:
    """Which of a test's rows belong to no hold, and the strain rate that they have."""
    if times is None or not np.ptp(times := times[rows]) > 0:
        return np.ones(len(rows), bool), None
    edges = np.linspace(strain.min(), strain.max(), _SPANS + 1)
    spans, strain = np.digitize(strain, edges[1:-1]), np.maximum.accumulate(strain)
    waits = np.diff(np.interp(edges, strain, np.cumsum(np.diff(times, prepend=times[0]).clip(0))))
    is_steady = _SLOW * waits <= np.median(waits)
    # A clock with few digits stands still in most spans, and then jumps by one tick.
    is_steady |= waits <= 2 * np.diff(np.unique(times)).min()
    return is_steady[spans], float((edges[1] - edges[0]) / waits[is_steady].mean())


def _grip(strain: np.ndarray, stress: np.ndarray, rows: np.ndarray) -> float:
    """The stress that holds a waiting specimen. It may be half of a hot metal's strength."""
    early = rows[: np.argmax(strain[rows] > strain[rows[0]] + _EARLY * np.ptp(strain[rows]))]
    if len(early) - len(_records(strain, early)) < max(FEWEST_POINTS, len(early) / 2):
        return 0.0
    return max(float(np.median(stress[early[:FEWEST_POINTS]])), 0.0)


def _records(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The rows whose value exceeds all before it."""
    return rows[values[rows] > np.maximum.accumulate(np.append(-np.inf, values[rows]))[:-1]]
