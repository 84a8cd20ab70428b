"""Bisected meshes conform, wrap, and do not depend on the ranks."""

import itertools
import math

import numpy as np
import pytest
from mpi4py import MPI

from cosskwc_fenicsx.adaptivity.hierarchy import Hierarchy, Simplices
from cosskwc_fenicsx.adaptivity.meshing import cells_with, geometry_of, side_by_side
from cosskwc_fenicsx.discretization.meshes import corners_of

pytestmark = pytest.mark.mpi

BOXES = [
    ([4], [False]),
    ([3], [True]),
    ([3, 2], [False, False]),
    ([3, 4], [True, True]),
    ([1, 3], [False, True]),
    ([2, 1, 2], [False, False, False]),
    ([3, 3, 3], [True, True, True]),
    ([3, 1, 3], [True, False, True]),
]


def box(counts, periodic, levels=3):
    counts = np.array(counts)
    size = counts * np.array([1, 1.5, 0.8])[: len(counts)]
    return Hierarchy(counts, np.array(periodic), levels, np.full(len(counts), -1.0), size)


def some_vertices(hierarchy, count=6):
    points = np.random.default_rng(1).integers(
        hierarchy.extent + 1, size=(count, len(hierarchy.size))
    )
    # Next to a corner, refinement must pass through every seam.
    return hierarchy.numbers(np.vstack([points, np.eye(hierarchy.dimension, dtype=int)[0]]))


def refined(hierarchy, vertices, comm):
    cells = cells_with(comm, hierarchy, vertices[comm.rank :: comm.size])
    return geometry_of(comm, hierarchy, cells)


@pytest.mark.parametrize("counts, periodic", BOXES)
def test_mesh_fills_the_box_with_no_hanging_node(counts, periodic, gathered):
    hierarchy, comm = box(counts, periodic), MPI.COMM_WORLD
    vertices = some_vertices(hierarchy)
    geometry = refined(hierarchy, vertices, comm)
    mesh, dimension = geometry.mesh, len(counts)
    corners = gathered(mesh, corners_of(mesh))
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(dimension)
    assert volumes.sum() == pytest.approx(hierarchy.size.prod(), rel=1e-12)
    assert np.isin(vertices, hierarchy.numbers(hierarchy.nearest_points(corners))).all()
    assert volumes.max() > 3 * volumes.min()

    # A hanging node or an open seam would leave facets with one cell, off the box's faces.
    mesh.topology.create_entities(dimension - 1)
    facets = mesh.topology.index_map(dimension - 1).size_global
    outer = comm.allreduce(len(geometry.surface))
    assert 2 * facets - outer == (dimension + 1) * len(corners)
    assert (outer == 0) == all(periodic)


@pytest.mark.parametrize("counts, periodic", BOXES)
def test_mesh_and_cell_order_are_those_of_one_rank(counts, periodic, gathered):
    hierarchy = box(counts, periodic)
    vertices = some_vertices(hierarchy)
    alone, shared = (refined(hierarchy, vertices, c) for c in (MPI.COMM_SELF, MPI.COMM_WORLD))
    for rows in (lambda g: corners_of(g.mesh), lambda g: g.cell_data["key"]):
        assert np.array_equal(
            gathered(alone.mesh, rows(alone)), gathered(shared.mesh, rows(shared))
        )
    assert (np.diff(gathered(shared.mesh, shared.cell_data["key"])) > 0).all()


@pytest.mark.parametrize("counts, periodic", BOXES)
def test_closure_equals_cutting_until_no_node_hangs(counts, periodic):
    hierarchy = box(counts, periodic, levels=2)
    cells = hierarchy.roots(np.arange(hierarchy.cube_count))
    for _ in range(hierarchy.depth - 1):
        cells = Simplices.joined([hierarchy.children(cells[np.array([0])]), cells[1:]])
    wanted = hierarchy.numbers(cells.corners).ravel()
    first, second = np.array(list(itertools.combinations(range(len(counts) + 1), 2))).T
    while True:
        sums = cells.corners[:, first] + cells.corners[:, second]
        present = np.isin(hierarchy.numbers(sums // 2), hierarchy.numbers(cells.corners))
        hanging = (present & (sums % 2 == 0).all(axis=-1)).any(axis=1)
        if not hanging.any():
            break
        cells = Simplices.joined([cells[~hanging], hierarchy.children(cells[hanging])])
    closed = cells_with(MPI.COMM_SELF, hierarchy, wanted)
    assert np.array_equal(closed.keys, np.sort(cells.keys))


@pytest.mark.parametrize("counts, periodic", BOXES)
def test_margin_is_a_ball_that_wraps(counts, periodic):
    hierarchy, reach = box(counts, periodic), 0.55
    seeds = some_vertices(hierarchy, 2)
    every = np.arange(np.prod(hierarchy.extent + ~hierarchy.periodic))
    offset = (hierarchy.points(every)[:, None] - hierarchy.points(seeds)) * hierarchy.spacing
    offset -= hierarchy.periodic * hierarchy.size * np.round(offset / hierarchy.size)
    near = np.linalg.norm(offset, axis=-1).min(axis=1) <= reach
    assert np.array_equal(hierarchy.widened(seeds, hierarchy.levels, reach), every[near])


def test_ranks_share_the_cells_of_one_crowded_cube():
    hierarchy, comm = box([4, 4], [True, True], levels=7), MPI.COMM_WORLD
    discs = [hierarchy.widened(hierarchy.numbers(np.array([[x, 190]])), 7, 0.2) for x in (185, 195)]
    old = refined(hierarchy, discs[0], comm)
    found = cells_with(comm, hierarchy, discs[1][: len(discs[1]) * (comm.rank == 0)])
    mesh, new = side_by_side(hierarchy, old, found)
    for count in (len(found), len(mesh.cells), len(new)):
        assert count < 1.25 * comm.allreduce(count) / comm.size
    assert comm.allreduce(len(new)) > 2000
    for cells in (mesh.cells, new):
        assert cells.keys[0] == mesh.first_key
        assert hierarchy.spans(cells).sum() == mesh.end_key - mesh.first_key
