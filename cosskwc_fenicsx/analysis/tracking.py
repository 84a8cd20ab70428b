"""Give grains numbers that they keep from frame to frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cosskwc_fenicsx.analysis.connectivity import Adjacency
from cosskwc_fenicsx.analysis.grains import GrainMap, crystal_numbers, scalar_last
from cosskwc_fenicsx.microstructure.symmetry import disorientation_angle
from cosskwc_fenicsx.output.frame import Frame

# How far a grain may turn between frames, in degrees: if it overlaps its earlier self at all, if
# it is mostly where it was, and if it has moved away or was missed for a while.
_OVERLAPPING, _IN_PLACE, _ELSEWHERE = 5.0, 15.0, 2.0
_ANGLE_NOISE = 0.5


@dataclass(frozen=True, eq=False)
class GrainTracks:
    """Every grain of a run, by a number that it keeps. Arrays are shaped (frames, numbers).

    Attributes:
        times: Each frame's time, in s.
        volumes: As in `GrainMap`, and 0 where the grain is not there.
        diameters: In m, and 0 where the grain is not there.
        sides: 0 where the grain is not there.
        orientations: Quaternions along a third axis, scalar first, and NaN where it is not there.
        dislocation_densities: In 1/m², and NaN where it is not there.
        numbers: For each frame, the number of each grain of its `GrainMap`.
        pairs: For each frame, the numbers of the grains that are neighbours.

    Example:
        >>> from cosskwc_fenicsx import Results
        >>> tracks = Results("rolled").tracks()
        >>> print(f"{tracks.diameters[-1, 0] / tracks.diameters[0, 0]:.2f}")  # rolling keeps areas
        1.00
    """

    times: np.ndarray
    volumes: np.ndarray
    diameters: np.ndarray
    sides: np.ndarray
    orientations: np.ndarray
    dislocation_densities: np.ndarray
    numbers: list[np.ndarray]
    pairs: list[np.ndarray]

    def neighbours(self, index: int, number: int) -> np.ndarray:
        """The numbers of a grain's neighbours, in rising order.

        Args:
            index: The frame.
            number: The grain.
        """
        pairs = self.pairs[index]
        return np.sort(pairs[:, ::-1][pairs == number])


class Tracker:
    """Takes a run's frames in order. The first frame's grains are numbered by size."""

    def __init__(self, group: np.ndarray, periodic: Sequence[bool]) -> None:
        self._group, self._periodic = group, np.array(periodic)
        self.numbers: list[np.ndarray] = []
        self._times: list[float] = []
        self._columns: list[tuple[np.ndarray, ...]] = []
        self._pairs: list[np.ndarray] = []
        # Each grain as it was last seen: its quaternion, volume, diameter and a point in it.
        self._known = np.empty((0, 6 + len(periodic)))
        self._centres, self._owners = np.empty((0, len(periodic))), np.empty(0, dtype=int)
        self._of_crystals: dict[int, int] = {}  # at finite strain, the number that each last had

    def add(self, frame: Frame, adjacency: Adjacency, grains: GrainMap) -> None:
        numbers, points = np.full(grains.count, -1), np.zeros((grains.count, frame.dimension))
        if not frame.is_deformed:
            order = np.argsort(-frame.cell_data["curvature_per_m"])
            points[grains.labels[order]] = adjacency.centres[order]  # the flattest comes last
        now = np.column_stack(
            [scalar_last(grains.orientations), grains.volumes, grains.diameters, points]
        )
        if frame.is_deformed:
            crystals, owners = _crystals_by_size(frame, grains.labels)
            before = np.array([self._of_crystals.get(crystal, -1) for crystal in crystals])
            _match(numbers, owners[before >= 0], before[before >= 0])
        elif self.numbers:
            _match(numbers, *self._overlapping(frame, adjacency.centres, grains.labels, now))
            _match(numbers, *self._nearby(frame, now, numbers))
        new = np.flatnonzero(numbers < 0)
        numbers[new] = len(self._known) + np.arange(len(new))
        self._known = np.concatenate([self._known, now[new]])
        self._known[numbers] = now
        if frame.is_deformed:
            self._of_crystals.update(zip(crystals, numbers[owners], strict=True))
        else:
            self._centres, self._owners = adjacency.centres, numbers[grains.labels]
        self.numbers.append(numbers)
        self._times.append(frame.time)
        self._pairs.append(np.sort(numbers[grains.pairs], axis=1))
        sizes = grains.volumes, grains.diameters, grains.sides
        self._columns.append((*sizes, grains.orientations, grains.dislocation_densities))

    def tracks(self) -> GrainTracks:
        arrays = []
        for column, absent in enumerate((0, 0, 0, np.nan, np.nan)):
            first = self._columns[0][column]
            shape = len(self._times), len(self._known), *first.shape[1:]
            arrays.append(np.full(shape, absent, first.dtype))
            for row, numbers, columns in zip(arrays[-1], self.numbers, self._columns, strict=True):
                row[numbers] = columns[column]
        volumes, diameters, sides, orientations, densities = arrays
        times, lists = np.array(self._times), (list(self.numbers), list(self._pairs))
        return GrainTracks(times, volumes, diameters, sides, orientations, densities, *lists)

    def _overlapping(
        self, frame: Frame, centres: np.ndarray, labels: np.ndarray, now: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Grains, and numbers that they may have, the likeliest first."""
        before, count = self._owners, len(self._known)
        if not np.array_equal(centres, self._centres):
            before = before[KDTree(self._centres, balanced_tree=False).query(centres)[1]]
        keys, places = np.unique(labels * count + before, return_inverse=True)
        (grains, numbers), shared = (
            np.divmod(keys, count),
            np.bincount(places, frame.cell_data["volume"]),
        )
        angles = self._angles(now[grains], numbers)
        stays = shared > np.maximum(now[grains, 4], self._known[numbers, 4]) / 2
        order = np.argsort(-shared / (angles + _ANGLE_NOISE) ** 2, kind="stable")
        order = order[(angles < np.where(stays, _IN_PLACE, _OVERLAPPING))[order]]
        return grains[order], numbers[order]

    def _nearby(
        self, frame: Frame, now: np.ndarray, taken: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same, for grains that overlap no earlier self."""
        lost, period = (
            np.setdiff1d(np.arange(len(self._known)), taken),
            np.ptp(frame.bounds(), axis=0),
        )
        found = []
        for grain in np.flatnonzero(taken < 0):
            offsets = self._known[lost, 6:] - now[grain, 6:]
            offsets -= self._periodic * period * np.round(offsets / period)
            near = lost[np.linalg.norm(offsets, axis=1) < self._known[lost, 5] + now[grain, 5]]
            angles = self._angles(now[grain], near)
            found += [(a, grain, n) for a, n in zip(angles, near, strict=True) if a < _ELSEWHERE]
        _, grains, numbers = np.reshape(sorted(found), (-1, 3)).astype(int).T
        return grains, numbers

    def _angles(self, now: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        return np.degrees(disorientation_angle(now[..., :4], self._known[numbers, :4], self._group))


def _crystals_by_size(frame: Frame, labels: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Those in the frame, the one with most cells first, and the grain of each."""
    names, numbers = crystal_numbers(frame)
    order, owners = np.argsort(-np.bincount(numbers), kind="stable"), np.zeros(len(names), int)
    owners[numbers] = labels
    return names[order].tolist(), owners[order]


def _match(found: np.ndarray, grains: np.ndarray, numbers: np.ndarray) -> None:
    """Give each grain without a number the first of its candidates that is still free."""
    taken = set(found.tolist())
    for grain, number in zip(grains.tolist(), numbers.tolist(), strict=True):
        if found[grain] < 0 and number not in taken:
            found[grain] = number
            taken.add(number)
