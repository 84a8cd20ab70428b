"""The nuclei that have formed, and are still too small for the boundaries' width.

Such an embryo waits in the record until it has grown to a radius that can be seeded.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosskwc_fenicsx.boundaries.clock import MobilityClock, mobility_clocks
from cosskwc_fenicsx.boundaries.polycrystal import Polycrystal
from cosskwc_fenicsx.case import Case
from cosskwc_fenicsx.case.grains.microstructure import DrawnNucleus, Nucleus
from cosskwc_fenicsx.discretization.meshes import corners_of
from cosskwc_fenicsx.discretization.nearby import Nearby
from cosskwc_fenicsx.discretization.state import Record
from cosskwc_fenicsx.model.annealing.subgrains import HIGH_ANGLE, fed_by
from cosskwc_fenicsx.nucleation.overlaps import outside_nuclei
from cosskwc_fenicsx.solver.step_control import on_ladder

LISTED, INSIDE = -1, -2  # in place of a parent: a table's nuclei, and spontaneous ones in grains
_BATCH = 0.25  # of a width: how far the first embryo of a batch may outgrow its radius
_STEP = 0.7  # of a width: how far a typical embryo grows in a mechanical step
_REACH = 1.5  # in radii: how far an embryo's boundary may have moved


class Embryos(NamedTuple):
    """Columns of the record's rows, in SI units. Times are readings of its phase's clock."""

    due: np.ndarray
    radius: np.ndarray  # when due
    speed: np.ndarray  # then
    host_energy: np.ndarray
    parent: np.ndarray  # the crystal that it bulges from, or LISTED or INSIDE
    phase: np.ndarray
    orientation: np.ndarray
    place: np.ndarray  # before the sample's mean deformation

    @classmethod
    def of(cls, rows: np.ndarray) -> "Embryos":
        return cls._make([*rows[:, :5].T, rows[:, 5].astype(int), rows[:, 6:9], rows[:, 9:]])


class Queue:
    """For the stage that the record names. It is the same on every rank."""

    def __init__(self, case: Case, record: Record) -> None:
        self._record, self._stage = record, case.stage[record.stage]
        self._case, self._width = case, case.material.boundary.units[0]
        planned = record.due_time if record.stage_has_begun else None
        self._plan()
        # A resumed run keeps its next stop, although recovery has put the embryos off since.
        if planned is not None:
            record.due_time = min(planned, record.due_time or np.inf)

    @cached_property
    def _clocks(self) -> list[MobilityClock]:
        return mobility_clocks(self._case, self._record)

    def now(self) -> np.ndarray:
        """The reading of each phase's clock."""
        return np.array([clock.at(self._record.time_in_stage) for clock in self._clocks])

    def time_of(self, readings: np.ndarray) -> float | None:
        """When the first of the phases reaches its own. None if the stage ends before."""
        times = (clock.time_of(each) for clock, each in zip(self._clocks, readings, strict=True))
        return min((time for time in times if time is not None), default=None)

    def add(self, rows: np.ndarray) -> None:
        self._record.embryos += rows[np.argsort(rows[:, 0], kind="stable")].tolist()
        self._plan()

    def clear(self) -> None:
        self._record.embryos, self._record.due_time = [], None

    def is_due(self) -> bool:
        record = self._record
        if self._stage.is_mechanical and record.embryos:
            now = self.now()
            return any(row[0] <= now[int(row[5])] for row in record.embryos)
        return record.due_time is not None and record.has_reached(record.due_time)

    def take_due(self, polycrystal: Polycrystal) -> list[Nucleus]:
        """Those that have grown, and whose sites no other grain has consumed."""
        record, now, length = self._record, self.now(), polycrystal.scales.length
        self._plan()  # as recovery may have put them off
        if not self.is_due():
            return []
        rows = np.array(record.embryos)
        is_due = rows[:, 0] <= now[Embryos.of(rows).phase]
        if not is_due.any():  # by rounding
            times = [self._clocks[int(row[5])].time_of(row[0]) for row in rows]
            is_due[np.argmin([np.inf if time is None else time for time in times])] = True
        record.embryos, due = rows[~is_due].tolist(), Embryos.of(rows[is_due])
        self._plan()
        radii = np.minimum(
            due.radius + due.speed * np.maximum(now[due.phase] - due.due, 0), 2 * due.radius
        )
        phases = np.where(due.parent == LISTED, -1, due.phase)
        centres = due.place @ polycrystal.mean_deformation().T / length
        if len(bulges := np.flatnonzero(due.parent >= 0)):
            centres[bulges] = _on_their_boundaries(polycrystal, due, centres, bulges)
        if len(others := np.flatnonzero(due.parent < 0)):
            is_fed = (
                _energies_at(polycrystal, centres[others], phases[others])
                > due.host_energy[others] / 2
            )
            centres[others[~is_fed]] = np.inf
        has_site = np.isfinite(centres[:, 0])
        kept = np.flatnonzero(has_site & (due.parent != LISTED))
        if len(kept):
            apart = np.minimum(radii[kept] / length, polycrystal.nearest_nuclei)
            kept = kept[outside_nuclei(polycrystal, centres[kept], apart)]
        record.nuclei += len(kept)
        kept = np.append(kept, np.flatnonzero(has_site & (due.parent == LISTED)))
        return list(
            map(
                DrawnNucleus.at,
                centres[kept] * length,
                radii[kept],
                due.orientation[kept],
                phases[kept],
            )
        )

    def follow_recovery(self) -> None:
        """It slows the embryos as it does the mean stored energy."""
        record = self._record
        shares, record.unrecovered_shares = record.unrecovered_shares, []
        if record.embryos and min(shares, default=1) < 1:
            embryos = Embryos.of(rows := np.array(record.embryos))
            now, left = self.now()[embryos.phase], np.take(shares, embryos.phase)
            embryos.due[:] += np.maximum(embryos.due - now, 0) * (1 / left - 1)
            embryos.speed[:] *= left
            embryos.host_energy[:] *= left
            record.embryos = rows.tolist()

    def limit_step(self) -> None:
        """Embryos are seeded between mechanical steps. In long ones, too many lose their sites."""
        record = self._record
        if record.embryos and self._stage.is_mechanical and self._stage.time_step is None:
            embryos = Embryos.of(np.array(record.embryos))
            waits = self._by_phase(np.median, _STEP * self._width / embryos.speed, embryos)
            if end := self.time_of(self.now() + waits):
                record.next_step = min(record.next_step, on_ladder(end - record.time_in_stage))

    def end_stage(self) -> None:
        """The next stage's clock starts from zero."""
        if self._record.embryos:
            now = self.now()
            self._record.embryos = [
                [row[0] - float(now[int(row[5])]), *row[1:]] for row in self._record.embryos
            ]

    def _plan(self) -> None:
        """The next batch, in a stage that has no mechanical steps to seed it between."""
        self._record.due_time = None
        if self._record.embryos and not self._stage.is_mechanical:
            embryos = Embryos.of(np.array(self._record.embryos))
            readings = embryos.due + _BATCH * self._width / embryos.speed
            self._record.due_time = self.time_of(self._by_phase(np.min, readings, embryos))

    def _by_phase(self, reduce: Callable, values: np.ndarray, embryos: Embryos) -> np.ndarray:
        """It is infinite for a phase that has no embryos."""
        own = (values[embryos.phase == number] for number in range(len(self._clocks)))
        return np.array([reduce(each) if len(each) else np.inf for each in own])


def _on_their_boundaries(
    polycrystal: Polycrystal, embryos: Embryos, centres: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """Each one's nearest place between its parent and deformed metal, or else infinity."""
    points, length = polycrystal.state.points, polycrystal.scales.length
    stored = polycrystal.state.phases.stored_energy(points["densities"])[..., None]
    phases = polycrystal.state.phase_numbers().reshape(stored.shape)
    values = np.concatenate([stored, points["crystal"], phases], axis=-1)
    patches = polycrystal.boundary_patches(values, HIGH_ANGLE, measured=False)
    near_parents = np.isin(patches.sides[..., 1], embryos.parent[chosen]).any(axis=1)
    near_parents &= patches.sides[:, 0, 2] == patches.sides[:, 1, 2]
    places, sides = patches.places[near_parents], patches.sides[near_parents]
    nearby = Nearby(polycrystal.spaces.geometry, places)
    is_hot = (
        polycrystal.case.is_finite
        and polycrystal.case.stage[polycrystal.state.record.stage].has_loads
    )
    found = np.full((len(chosen), 1 + centres.shape[1]), np.inf)
    for row, number in zip(found, chosen, strict=True):
        near, distances = nearby.within(centres[number], _REACH * embryos.radius[number] / length)
        is_parent = sides[near, :, 1] == embryos.parent[number]
        feeding = fed_by(sides[near, :, 0].T, is_hot).T
        is_host = feeding > embryos.host_energy[number] / 2
        if len(sites := np.flatnonzero((is_parent & is_host).any(axis=1))):
            best = sites[distances[sites].argmin()]
            row[:] = distances[best], *places[near[best]]
    offers = np.array(polycrystal.spaces.comm.allgather(found))
    return offers[offers[..., 0].argmin(axis=0), np.arange(len(chosen)), 1:]


def _energies_at(polycrystal: Polycrystal, x: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """The most that any point of this phase, or for -1 of any, stores in the nearest cell."""
    spaces, state = polycrystal.spaces, polycrystal.state
    centres = corners_of(spaces.mesh).mean(axis=1)
    distances, cells = Nearby(spaces.geometry, centres).nearest(x)
    stored = state.phases.stored_energy(state.points["densities"][cells])
    numbers = state.phase_numbers().reshape(spaces.weights.shape)[cells]
    stored *= (numbers == phases[:, None]) | (phases[:, None] < 0)
    offers = np.array(spaces.comm.allgather(np.column_stack([distances, stored.max(axis=1)])))
    return offers[offers[..., 0].argmin(axis=0), np.arange(len(x)), 1]
