from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

from cosskwc_fenicsx import Case
from cosskwc_fenicsx.discretization.blocks import owners_of_blocks
from cosskwc_fenicsx.discretization.meshes import build_geometry
from cosskwc_fenicsx.discretization.spaces import Spaces
from cosskwc_fenicsx.runtime.exchange import fetch_rows

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("periodic", [[True], [False], [True, False], [True, False, True]])
def test_box_has_the_right_nodes_faces_and_gradients(periodic, simplices, degree):
    sizes, cells = np.array([2.0, 3.0, 1.0][: len(periodic)]), np.array([4, 3, 3][: len(periodic)])
    case = Case(
        mesh={"size": [f"{x} um" for x in sizes], "cells": cells.tolist(), "periodic": periodic},
        microstructure={"type": "single_crystal", "orientation": "0 deg"},
        material={"preset": "copper"},
        stage=[{"duration": "1 s"}],
    )
    spaces = Spaces(build_geometry(COMM, case.domain, simplices, 1e-6), degree)
    along = degree * cells + np.logical_not(periodic)
    assert spaces.node_map.size_global == along.prod()
    assert spaces.volume == pytest.approx(sizes.prod())

    assert len(spaces.geometry.faces) == 2 * periodic.count(False)
    for name, facets in spaces.geometry.faces.items():
        axis = "xyz".index(name[0])
        on_face = np.isclose(spaces.node_coordinates[:, axis], sizes[axis] * name.endswith("max"))
        assert (spaces.face_nodes(facets) == on_face).all()

    x = spaces.coordinates(spaces.element.points)
    gradient = spaces.gradient_at_points(x**degree, spaces.cells)
    slope = degree * spaces.coordinates(spaces.points) ** (degree - 1)
    assert gradient == pytest.approx(slope[..., None] * np.eye(len(periodic)), abs=1e-10)


def blocks(counts, ranks):
    places = np.indices(counts).reshape(len(counts), -1).T
    alone = SimpleNamespace(size=ranks, allreduce=lambda values: values)
    return places, owners_of_blocks(alone, places, np.array(counts))


@pytest.mark.parametrize("ranks", [1, 2, 3, 7, 16])
@pytest.mark.parametrize("counts", [(1000,), (284, 284), (900, 60), (80, 80, 80)])
def test_ranks_get_equal_rectangular_blocks(counts, ranks):
    places, owners = blocks(counts, ranks)
    for rank in range(ranks):
        mine = places[owners == rank]
        assert len(mine) == np.prod(np.ptp(mine, axis=0) + 1)
        assert len(mine) == pytest.approx(len(places) / ranks, rel=0.05)


@pytest.mark.parametrize(("counts", "ranks"), [((5, 5), 2), ((2, 2), 3), ((3,), 8)])
def test_a_box_with_no_equal_blocks_is_left_to_the_partitioner(counts, ranks):
    assert blocks(counts, ranks)[1] is None


def test_two_ranks_keep_the_rows_of_a_square_whole():
    places, owners = blocks((8, 8), 2)
    assert (owners == (places[:, 1] >= 4)).all()


def test_fetch_rows_indexes_the_distributed_array():
    whole = np.arange(60.0).reshape(10, 2, 3)
    wanted = np.random.default_rng(COMM.rank).integers(0, 10, size=7 * COMM.rank + 3)
    mine = np.array_split(whole, COMM.size)[COMM.rank]
    assert (fetch_rows(COMM, mine, wanted) == whole[wanted]).all()
