"""Junctions and polycrystals of the vector model, from every source of grains and on any ranks."""

import meshio
import numpy as np
import pytest
from mpi4py import MPI
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from cosskwc_fenicsx import Results, load_case, run
from cosskwc_fenicsx.calibration import check_case
from cosskwc_fenicsx.demo_tools.measuring import (
    junction_angles,
    junction_speed,
    slope,
    turns_from,
    volumes_of,
    youngs_angles,
)
from cosskwc_fenicsx.demo_tools.vector_cases import (
    ENERGY,
    MOBILITY,
    UM,
    WIDTH,
    flat,
    polycrystal,
    quaternion,
    round_grain,
    three_grains,
    travelling_junction,
    vector_case,
)
from cosskwc_fenicsx.formats.maps.ang import write_ang
from cosskwc_fenicsx.microstructure.symmetry import CUBIC, disorientation_angle

mpi, slow = pytest.mark.mpi, pytest.mark.slow
SPEED = np.pi / 3 * MOBILITY * ENERGY / (12 * UM)
WORLD = MPI.COMM_WORLD


def test_a_winding_junction_travels_at_the_speed_of_the_law(simulate):
    speeds = [junction_speed(simulate(travelling_junction(width))) for width in (2, 1)]
    assert speeds == pytest.approx([SPEED] * 2, rel=0.02)


def test_unequal_boundaries_meet_at_youngs_angles(simulate):
    case = three_grains((0, 8, 30))
    young = youngs_angles([flat(case, degrees)[0] for degrees in (22, 30, 8)])
    assert junction_angles(simulate(case).frame(-1)) == pytest.approx(young, abs=3)


def imbalance(history, since=0):
    rows = np.flatnonzero(history["time_s"] >= since)[[0, -1]]
    energy, dissipated = (
        history[f"{kind}_energy_J_per_m3"][rows] for kind in ("free", "dissipated")
    )
    return np.ptp(dissipated) / (energy[0] - energy[1]) - 1


def test_the_energy_balance_closes_at_the_order_of_the_steps(simulate):
    case = polycrystal(10, seconds=0.04, diameter=6)
    long, short = (
        imbalance(simulate(case.updated({"stage": {"anneal": {"time_step": step}}})).history)
        for step in ("0.001 s", "0.0005 s")
    )
    assert long / short == pytest.approx(2, rel=0.1)


@slow
def test_a_tighter_tolerance_closes_the_energy_balance_in_three_dimensions(simulate):
    """In the first second the junctions settle, in steps that the absolute tolerance sets."""
    case = polycrystal(6, 3, seconds=10, diameter=6)
    usual, tight = (
        simulate(case.updated({"solver": {"tolerance": tolerance}})).history
        for tolerance in (0.02, 0.005)
    )
    print(f"after 1 s, off by {imbalance(usual, 1):.2%} and {imbalance(tight, 1):.2%}")
    assert abs(imbalance(tight, 1)) < abs(imbalance(usual, 1)) / 2
    assert abs(imbalance(tight)) < 0.01


@mpi
def test_grains_coarsen_without_turning_and_alike_on_any_ranks(simulate, tmp_path):
    case = polycrystal(10, seconds=12, diameter=6).updated({"output": {"fields_every": "6 s"}})
    results = simulate(case)
    last = results.grains(-1)
    assert results.tracks().volumes.shape[1] == results.grains(0).count == 10 > last.count
    assert turns_from(case, last.orientations).max() < 0.5
    energy = results.history["free_energy_J_per_m3"]
    assert (np.diff(energy) < 0).all()
    assert abs(imbalance(results.history)) < 0.02  # the error that the steps are allowed
    if WORLD.size > 1:
        alone = run(case, tmp_path, comm=MPI.COMM_SELF, quiet=True)
        assert energy == pytest.approx(alone.history["free_energy_J_per_m3"], rel=1e-9)


@slow
def test_the_example_of_growth_is_the_same_on_one_two_and_three_ranks(cases, launch, tmp_path):
    histories = []
    for ranks in (1, 2, 3):
        folder = tmp_path / str(ranks)
        done = launch(
            ranks, "cosskwc", "run", cases["grain_growth"], "--output", folder, timeout=3000
        )
        assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
        histories.append(Results(folder).history["free_energy_J_per_m3"])
    assert histories[1] == pytest.approx(histories[0], rel=1e-9)
    assert histories[2] == pytest.approx(histories[0], rel=1e-9)
    tracks, case = Results(folder).tracks(), load_case(cases["grain_growth"])
    assert tracks.volumes.shape[1] == 100
    assert turns_from(case, tracks.orientations[-1, tracks.volumes[-1] > 0]).max() < 0.5


@mpi
@pytest.mark.parametrize("changes", [{}, {"mesh": {"adapt": {}}}], ids=["uniform", "adaptive"])
def test_a_resumed_run_ends_as_one_that_went_through(shared_tmp_path, changes):
    case = round_grain(30, radius=2, room=4, load=1, seconds=4, **changes)
    case = case.updated({"stage": {"anneal": {"max_time_step": "0.2 s"}}})
    whole = run(case, shared_tmp_path / "whole", quiet=True).history
    run(
        case.updated({"stage": {"anneal": {"duration": "2 s"}}}),
        shared_tmp_path / "cut",
        quiet=True,
    )
    resumed = run(case, shared_tmp_path / "cut", resume=True, quiet=True).history
    assert whole["recrystallised_fraction"][-1] > 1.5 * whole["recrystallised_fraction"][0]
    for name in ("time_s", "free_energy_J_per_m3", "dissipated_energy_J_per_m3"):
        assert resumed[name] == pytest.approx(whole[name], rel=1e-9)


def test_another_run_can_start_from_its_end_and_add_mechanics(simulate):
    case = round_grain(30, seconds=2)
    first = simulate(case)
    shear = {"duration": "1e-6 s", "displacement_gradient": [[0, 1e-3], [0, 0]]}
    second = simulate(case.updated({"start_from": first.directory, "stage": [shear]}))
    energy = "boundary_energy_J_per_m3"
    assert second.history[energy][0] == pytest.approx(first.history[energy][-1], rel=0.01)
    # Between the shear moduli of copper at 45 degrees and at 0.
    assert 25e6 < second.history["stress_12_Pa"][-1] < 75e6


def unstructured(path, dimension, side):
    """Simplices on a jittered grid, a fifth of a width apart. In 3D many have obtuse angles."""
    count = round(5 * side) + 1
    points = np.indices([count] * dimension).reshape(dimension, -1).T.astype(float)
    inner = (points > 0) & (points < count - 1)
    points += inner * np.random.default_rng(0).uniform(-0.25, 0.25, points.shape)
    cells = Delaunay(points).simplices
    cells = cells[np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 1e-9]
    if WORLD.rank == 0:
        kind = ("triangle", "tetra")[dimension - 2]
        meshio.write(path, meshio.Mesh(points / 5, [(kind, cells)]), data_format="XML")
    WORLD.Barrier()
    return {"file": path, "length_unit": "um", "size": None}


@mpi
@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=slow)])
def test_a_round_grain_shrinks_as_it_should_on_a_mesh_from_a_file(
    simulate, shared_tmp_path, dimension
):
    mesh = unstructured(shared_tmp_path / "mesh.xdmf", dimension, 5)
    case = round_grain(
        30, radius=3.5, room=1.5, dimension=dimension, seconds=6 / dimension, mesh=mesh
    )
    assert not check_case(case).warnings
    results = simulate(case)
    volumes = volumes_of(results, quaternion(30), quaternion(0))
    squares = (2 * dimension / np.pi * volumes) ** (2 / dimension)
    assert -slope(results, squares) == pytest.approx(
        2 * (dimension - 1) * MOBILITY * ENERGY, rel=0.1
    )


@pytest.mark.parametrize("keep_gradients", [False, True])
def test_a_map_keeps_its_grains(simulate, tmp_path, keep_gradients):
    random = np.random.default_rng(1)
    labels = np.add.outer(np.arange(40) // 20, 2 * (np.arange(40) // 20))
    grains, noise = Rotation.random(4, random), random.normal(0, 0.2, (labels.size, 3))
    points = Rotation.from_rotvec(noise, degrees=True) * grains[labels.ravel()]
    write_ang(tmp_path / "map.ang", points.as_quat().reshape(40, 40, 4), 0.3 * UM)
    source = {"type": "ebsd", "file": tmp_path / "map.ang", "keep_gradients": keep_gradients}
    case = vector_case([12, 12], source, 0.5, spatial=True)
    found, given = (
        simulate(case).grains(-1),
        Rotation.from_rotvec(case.domain.grains.rotation_vectors),
    )
    assert found.volumes == pytest.approx([36 * WIDTH**2] * 4, rel=0.05)
    turned = disorientation_angle(
        np.roll(found.orientations, -1, 1)[:, None], given.as_quat(), CUBIC
    )
    assert turned.min(axis=0).max() < np.radians(0.2)


@pytest.mark.parametrize("name", ["grain_growth", "junction", "twin_junction", "front"])
def test_check_accepts_the_reference_cases(cases, name):
    assert not check_case(load_case(cases[name])).warnings
