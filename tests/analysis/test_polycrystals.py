"""Runs of both boundary models: their grains and sides, their exports, and all their figures."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cosskwc_fenicsx import Case, InputError, run
from cosskwc_fenicsx.cli.plot import plot
from cosskwc_fenicsx.demo_tools.vector_cases import polycrystal
from cosskwc_fenicsx.microstructure.symmetry import CUBIC, disorientation_angle

ANGLES = [0, 7, 14, 21, 28, 35]


@pytest.fixture(scope="module", params=["vector", "kwc"])
def results(request, tmp_path_factory):
    if request.param == "vector":
        case = polycrystal(9, seconds=3).updated({"output": {"fields_every": "1 s"}})
    else:
        case = Case(
            mesh={"size": ["8 um"] * 2, "cells": [80, 80], "degree": 1, "periodic": [True] * 2},
            microstructure={
                "type": "voronoi",
                "count": 6,
                "seed": 2,
                "orientations": [f"{a} deg" for a in ANGLES],
            },
            material={
                "preset": "copper",
                "boundary": {"a": "0.2 um", "s": "0.3 um", "epsilon": "0.3 um"},
            },
            stage=[{"duration": "1e-4 s", "time_step": "1e-4 s", "displacement": "fixed"}],
        )
    return run(
        case.updated({"output": {"plots": False}}), tmp_path_factory.mktemp("run"), quiet=True
    )


def read_back(results, **microstructure):
    return Case(
        kinematics="spatial",
        mesh={"cell_size": "1 um", "periodic": [False] * 2},
        microstructure=microstructure,
        material={"preset": "copper"},
        stage=[{"type": "relax"}],
    ).domain.grains


def assert_are_our_grains(results, found):
    """At most a few cells differ by the threshold of a segmentation."""
    grains, centres = results.grains(-1), results.frame(-1).cell_centers().points[:, :2]
    ours = np.roll(grains.orientations, -1, axis=1)[grains.labels]
    labels = found.labels_at(centres + found.box.origin)
    theirs = Rotation.from_rotvec(found.rotation_vectors).as_quat()[labels]
    assert np.degrees(disorientation_angle(ours, theirs, CUBIC)).max() < 0.5
    # A grain that a periodic seam cuts is several there, but none of them holds two of ours.
    assert len(np.unique([labels, grains.labels], axis=1).T) == found.count


def test_the_grains_are_those_given_and_have_six_sides_on_average(results):
    tracks, given = results.tracks(), results.case.domain.grains
    assert tracks.volumes.shape == (len(results.times), given.count)
    assert tracks.sides.mean(axis=1) == pytest.approx(6)  # Euler's formula on a torus
    assert np.sort(tracks.diameters[0]) == pytest.approx(np.sort(given.sizes()), rel=0.03)
    assert np.nanmax(results.field(-1, "kam_deg")) < 0.2


@pytest.mark.parametrize("suffix", [".ang", ".ctf"])
def test_a_segmentation_of_an_exported_map_finds_our_grains(results, suffix, tmp_path):
    (path,) = results.export(-1, tmp_path / f"map{suffix}")
    found = read_back(results, type="ebsd", file=path, min_grain_size="1 nm")
    assert_are_our_grains(results, found)
    with pytest.raises(InputError, match="exists"):
        results.export(0, path)


@pytest.mark.parametrize("suffix", [".ang", ".ctf"])
def test_orix_reads_the_same_orientations(results, suffix, tmp_path):
    io, grains = pytest.importorskip("orix.io"), results.grains(-1)
    scan = io.load(results.export(-1, tmp_path / f"map{suffix}")[0])
    centres = results.frame(-1).cell_centers().points
    cells = np.lexsort((centres[:, :2] * 1e12).round().T)
    theirs = Rotation.from_euler("ZXZ", scan.rotations.to_euler()).as_quat()
    ours = np.roll(grains.orientations, -1, axis=1)[grains.labels[cells]]
    assert np.degrees(disorientation_angle(ours, theirs, CUBIC)).max() < 0.5
    assert scan.phases[1].point_group.laue.name == "m-3m"


def test_damask_reads_the_grid_and_its_materials(results, tmp_path):
    damask, grains = pytest.importorskip("damask"), results.grains(-1)
    path, materials = results.export(-1, tmp_path / "grid.vti")
    grid, config = damask.GeomGrid.load(path), damask.ConfigMaterial.load(materials)
    assert grid.size[:2] == pytest.approx(results.case.domain.size)
    area = grid.size[:2].prod() / grid.cells.prod()
    assert np.bincount(grid.material.ravel()) * area == pytest.approx(grains.volumes, 1e-9, 0)
    assert config.is_valid and config.is_complete
    listed = np.array([entry["constituents"][0]["O"] for entry in config["material"]])
    crystals = damask.Orientation(rotation=damask.Rotation.from_quaternion(listed), lattice="cF")
    ours = Rotation.from_quat(grains.orientations, scalar_first=True).apply([1, 2, 3])
    theirs = np.array([crystal.to_frame(uvw=[1, 2, 3]) for crystal in crystals])
    assert theirs / np.linalg.norm(theirs[0]) == pytest.approx(ours / np.sqrt(14))
    row = results.profile(-1, "grains")[1]
    assert grid.material[:, grid.cells[1] // 2, 0].tolist() == row.tolist()


def test_the_command_draws_every_figure_that_has_something_to_show(results):
    plot(results.directory, animation=False, dpi=50)
    drawn = {path.stem for path in results.directory.glob("plots/*.png")}
    assert {"fields", "ipf", "sizes", "misorientations", "texture", "tracks"} <= drawn
    assert not {"stress_strain", "recrystallisation", "gnd"} & drawn
    table = np.genfromtxt(results.directory / "grain_tracks.csv", delimiter=",", names=True)
    assert table["diameter_m"] == pytest.approx(results.tracks().diameters.ravel())
