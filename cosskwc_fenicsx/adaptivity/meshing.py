"""Make the mesh that has given vertices, with the ranks sharing the cells wherever they crowd."""

import numpy as np
from mpi4py import MPI

from cosskwc_fenicsx.adaptivity.hierarchy import Hierarchy, Simplices
from cosskwc_fenicsx.discretization.meshes import (
    Geometry,
    box_geometry,
    corners_of,
    mesh_from_cells,
)
from cosskwc_fenicsx.runtime.exchange import answers, evenly, fetch_rows, homes_of, send_rows
from cosskwc_fenicsx.runtime.parallel import count_before, share_of

_CELL_TYPES = ("interval", "triangle", "tetrahedron")
_SAMPLES_PER_RANK = 64


def cells_with(comm: MPI.Comm, hierarchy: Hierarchy, vertices: np.ndarray) -> Simplices:
    """This rank's run, by key, of the coarsest conforming mesh that has every rank's vertices."""
    vertices = hierarchy.closure(vertices)
    present = np.unique(send_rows(comm, vertices, homes_of(vertices, comm.size)))
    present = np.append(present, np.iinfo(np.int64).max)

    def is_present(numbers: np.ndarray) -> np.ndarray:
        return present[np.searchsorted(present, numbers)] == numbers

    cubes = share_of(comm, hierarchy.cube_count)
    cells, leaves = hierarchy.roots(np.arange(cubes.start, cubes.stop)), []
    for _ in range(hierarchy.depth):
        midpoints = hierarchy.numbers(hierarchy.midpoints(cells))
        is_cut = answers(comm, midpoints, homes_of(midpoints, comm.size), is_present)
        leaves.append(cells[~is_cut])
        cells = hierarchy.children(cells[is_cut].carried(lambda rows: evenly(comm, rows)))
    cells = Simplices.joined([*leaves, cells])
    return _in_runs(comm, cells, _dividers(comm, cells.keys))


def geometry_of(comm: MPI.Comm, hierarchy: Hierarchy, cells: Simplices) -> Geometry:
    """Partition the cells afresh. Their original index is their place in the order of keys."""
    mesh = mesh_from_cells(
        comm,
        _CELL_TYPES[hierarchy.dimension - 1],
        _consecutive(comm, hierarchy.numbers(cells.corners)),
        hierarchy.positions(cells.corners),
    )
    geometry = box_geometry(mesh, hierarchy.origin, hierarchy.size, hierarchy.periodic)
    for name, values in (("key", cells.keys), ("generation", cells.generations)):
        geometry.cell_data[name] = fetch_rows(comm, values, mesh.topology.original_cell_index)
    return geometry


class SortedMesh:
    """A mesh's cells in the order of their keys. This rank's run is from `first_key` to `end_key`.

    The runs are about equal, unless `dividers` gives the keys at which they meet.
    """

    def __init__(
        self, hierarchy: Hierarchy, geometry: Geometry, dividers: np.ndarray | None = None
    ) -> None:
        self.comm, mine = geometry.mesh.comm, cells_of(hierarchy, geometry)
        comm = self.comm
        dividers = _dividers(comm, mine.keys) if dividers is None else dividers
        ends = [0, *dividers, hierarchy.cube_count * hierarchy.keys_per_cube]
        self.first_key, self.end_key = ends[comm.rank : comm.rank + 2]
        places = count_before(comm, len(mine)) + np.arange(len(mine))
        owners = np.searchsorted(dividers, mine.keys, side="right")
        keys, places = send_rows(comm, np.column_stack([mine.keys, places]), owners).T
        self._places = places[np.argsort(keys)]
        self.cells = mine.carried(self.fetch)

    def fetch(self, rows: np.ndarray) -> np.ndarray:
        """Turn one row for each of this rank's cells in the mesh into one for each of `cells`."""
        return fetch_rows(self.comm, rows, self._places)


def side_by_side(
    hierarchy: Hierarchy, old: Geometry, new: Simplices
) -> tuple[SortedMesh, Simplices]:
    """Share two meshes out so that each rank holds the same part of the box in both."""
    comm, both = old.mesh.comm, (cells_of(hierarchy, old).keys, new.keys)
    wished = _dividers(comm, np.concatenate(both))
    # Of the two cells that hold a key, the larger begins where one of the other mesh does too.
    starts = np.stack([_at_or_below(np.sort(keys), wished) for keys in both])
    comm.Allreduce(MPI.IN_PLACE, starts, MPI.MAX)
    dividers = starts.min(axis=0)
    return SortedMesh(hierarchy, old, dividers), _in_runs(comm, new, dividers)


def cells_of(hierarchy: Hierarchy, geometry: Geometry) -> Simplices:
    """This rank's cells, in the mesh's order."""
    keys, generations = (
        geometry.cell_data[name].astype(np.int64) for name in ("key", "generation")
    )
    return Simplices(keys, generations, hierarchy.nearest_points(corners_of(geometry.mesh)))


def _at_or_below(ordered: np.ndarray, keys: np.ndarray) -> np.ndarray:
    return np.append(0, ordered)[np.searchsorted(ordered, keys, side="right")]


def _in_runs(comm: MPI.Comm, cells: Simplices, dividers: np.ndarray) -> Simplices:
    owners = np.searchsorted(dividers, cells.keys, side="right")
    cells = cells.carried(lambda rows: send_rows(comm, rows, owners))
    return cells[np.argsort(cells.keys)]


def _dividers(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """Values that cut all ranks' values into one roughly equal run for each rank."""
    stride = max(1, comm.allreduce(len(values)) // (comm.size * _SAMPLES_PER_RANK))
    samples = np.sort(np.concatenate(comm.allgather(np.sort(values)[::stride])))
    return samples[np.arange(1, comm.size) * len(samples) // comm.size]


def _consecutive(comm: MPI.Comm, numbers: np.ndarray) -> np.ndarray:
    """Replace each number by its place among the distinct numbers of all ranks."""

    def place(asked: np.ndarray) -> np.ndarray:
        distinct, among_mine = np.unique(asked, return_inverse=True)
        return among_mine + count_before(comm, len(distinct))

    mine, places = np.unique(numbers, return_inverse=True)
    owners = np.searchsorted(_dividers(comm, mine), mine, side="right")
    return answers(comm, mine, owners, place)[places].reshape(numbers.shape)
