import os
import resource
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyvista
from mpi4py import MPI

from cosskwc_fenicsx import InputError, Results, RunError
from cosskwc_fenicsx.output import fields
from cosskwc_fenicsx.output.fields import FieldWriter

WORLD = MPI.COMM_WORLD
MESHES = {
    "interval": (5,),
    "triangle": (3, 2),
    "quadrilateral": (3, 2),
    "tetrahedron": (2, 2, 2),
    "hexahedron": (3, 2, 2),
}


def polynomial(points, degree):
    return (1 + points @ [1e6, 2e6, 3e6]) ** degree


def filled(mesh):
    point_data = {"p": polynomial(mesh.points, mesh.degree), "x": mesh.points}
    centres = mesh.points[mesh.cells].mean(axis=1)
    return replace(mesh, point_data=point_data, cell_data=mesh.cell_data | {"centre": centres})


def share(frame, rank=WORLD.rank, size=WORLD.size):
    mine = np.arange(len(frame.cells)) % size == rank
    used, cells = np.unique(frame.cells[mine], return_inverse=True)
    return replace(
        frame,
        points=frame.points[used],
        cells=cells.reshape(-1, frame.cells.shape[1]),
        point_data={name: values[used] for name, values in frame.point_data.items()},
        cell_data={name: values[mine] for name, values in frame.cell_data.items()},
    )


def series(directory):
    (index,) = directory.glob("fields.*")
    reader = pyvista.get_reader(index)
    for time in reader.time_values:
        reader.set_active_time_value(time)
        found = reader.read()
        is_whole = isinstance(found, pyvista.UnstructuredGrid)
        yield found if is_whole else pyvista.merge(list(found), merge_points=False)


@pytest.fixture(params=["vtu", "vtkhdf"])
def layout(request):
    return {"fields_format": request.param}


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell_type", MESHES)
def test_vtk_interpolates_what_was_written(shared_tmp_path, box, cell_type, degree, layout):
    counts = MESHES[cell_type]
    frame = filled(box(cell_type, counts, [3, 2, 1][: len(counts)], degree))
    FieldWriter(shared_tmp_path, WORLD, **layout).write(share(frame))
    (from_vtk,), ours = series(shared_tmp_path), Results(shared_tmp_path).frame(0)
    assert ours.n_points == len(frame.points)
    for grid in (from_vtk, ours):
        assert grid.n_cells == len(frame.cells)
        np.testing.assert_array_equal(grid["x"], grid.points)
        for number in range(grid.n_cells):
            cell = grid.GetCell(number)
            nodes = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
            weights = np.zeros(len(nodes))
            cell.InterpolateFunctions([0.13, 0.21, 0.34], weights)
            exact = polynomial(weights @ grid.points[nodes], degree)
            assert weights @ grid["p"][nodes] == pytest.approx(exact, rel=1e-12)
            np.testing.assert_allclose(grid["centre"][number], grid.points[nodes].mean(0), 1e-6)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell_type", MESHES)
def test_profiles_follow_the_middle_of_the_mesh(box, store, cell_type, degree):
    counts = MESHES[cell_type]
    frame = filled(box(cell_type, counts, [3, 2, 1][: len(counts)], degree))
    results = Results(store([frame]))
    x, values = results.profile(-1, "p")
    np.testing.assert_allclose(x, np.linspace(0, 3e-6, degree * counts[0] + 1))
    line = np.tile(frame.points.max(axis=0) / 2, (len(x), 1))
    line[:, 0] = x
    np.testing.assert_allclose(values, polynomial(line, degree), rtol=1e-7)
    x, centres = results.profile(0, "centre")
    assert np.abs(centres[:, 0] - x).max() < 3e-6 / counts[0] / 1.9


def test_profiles_cross_distorted_cells(box, store):
    mesh = box("quadrilateral", (6, 5), [3, 2])
    x, y, _ = mesh.points.T / 1e-6
    bulge = 0.3e-6 * np.sin(np.pi * x / 3) * np.sin(np.pi * y / 2)
    frame = filled(replace(mesh, points=mesh.points + np.outer(bulge, [1, 1, 0])))
    x, values = Results(store([frame])).profile(0, "p")
    assert (x[0], x[-1]) == pytest.approx((0, 3e-6), abs=1e-12)
    np.testing.assert_allclose(values, 3 + 1e6 * x, rtol=1e-6)


@pytest.mark.mpi
def test_ranks_without_cells_and_meshes_that_change(shared_tmp_path, box, layout):
    small, large = (filled(box("quadrilateral", (n, n), [1, 1])) for n in (1, 220))
    writer = FieldWriter(shared_tmp_path, WORLD, **layout)
    writer.write(share(small, rank=WORLD.size - 1 - WORLD.rank))
    writer.write(share(replace(large, time=1.0)))
    if WORLD.rank == 0:
        FieldWriter(shared_tmp_path, MPI.COMM_SELF, keep_frames=2).write(replace(small, time=2.0))
    WORLD.Barrier()
    grids = list(series(shared_tmp_path))
    assert [grid.n_cells for grid in grids] == [1, 220**2, 1]
    for grid in (grids[1], Results(shared_tmp_path).frame(1)):  # arrays of several zlib blocks
        np.testing.assert_array_equal(grid["x"], grid.points)


def test_viewers_reach_every_frame_that_shares_a_time(box, store):
    mesh, times = box("interval", (2,), [1]), [0, 0, 1e-13, 0.1, 0.1, 0.1, 3e7, 3e7]
    names = ['<a & "b">', "../../up", "\x01\n%41", *"µabcd"]
    frames = [
        replace(mesh, time=time, stage=names[n], point_data={"n": np.full(3, n)})
        for n, time in enumerate(times)
    ]
    directory = store(frames)
    assert [grid["n"][0] for grid in series(directory)] == list(range(8))
    assert (Results(directory).times.tolist(), Results(directory).stages) == (times, names)
    assert all(path.name.startswith("frame_0000") for path in (directory / "fields").iterdir())


def test_resuming_drops_later_frames_and_what_a_kill_left(box, store):
    frame = filled(box("interval", (2,), [1]))
    directory = store([replace(frame, time=time) for time in (0, 1, 2)])
    for name in ("frame_000001_rank7.vtu", ".frame_000003_rank0.vtu.part", "my_frame_000001.pvtu"):
        (directory / "fields" / name).touch()
    with pytest.raises(InputError, match="3 frames of the 4"):
        FieldWriter(directory, MPI.COMM_SELF, keep_frames=4)
    writer = FieldWriter(directory, MPI.COMM_SELF, keep_frames=1)
    left = sorted(path.name for path in (directory / "fields").iterdir())
    assert left == ["frame_000000.pvtu", "frame_000000_rank0.vtu", "my_frame_000001.pvtu"]
    writer.write(replace(frame, time=5))
    assert (writer.frames, Results(directory).times.tolist()) == (2, [0, 5])


@pytest.mark.mpi
@pytest.mark.parametrize("fault", ["nan", "full disk"])
def test_a_fault_on_one_rank_stops_all_and_spares_the_index(
    shared_tmp_path, box, monkeypatch, fault
):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    frame, writer = share(filled(box("interval", (4,), [4]))), FieldWriter(shared_tmp_path, WORLD)
    writer.write(frame)
    if WORLD.rank == WORLD.size - 1 and fault == "nan":
        frame.point_data["p"][-1] = np.nan
    elif WORLD.rank == WORLD.size - 1:
        monkeypatch.setattr(os, "fsync", full)
    message = r"p is not finite near \(4e-06\) m" if fault == "nan" else "the disk is full"
    with pytest.raises(RunError, match=message):
        writer.write(frame)
    assert writer.frames == len(list(series(shared_tmp_path))) == 1
    assert not list(shared_tmp_path.rglob("*.part"))


def test_unreadable_results_get_a_message(tmp_path, box, store):
    with pytest.raises(InputError, match="holds no results"):
        Results(tmp_path)
    directory = store([filled(box("interval", (50,), [1]))])
    with pytest.raises(InputError, match="no frame 1: .* holds frames 0 to 0"):
        Results(directory).frame(1)
    with pytest.raises(InputError, match="Did you mean 'centre'"):
        Results(directory).profile(0, "center")
    piece, index = directory / "fields/frame_000000_rank0.vtu", directory / "fields.pvd"
    piece.write_bytes(piece.read_bytes()[:-100])
    with pytest.raises(InputError, match="rank0.vtu is missing or damaged"):
        Results(directory).frame(0)
    index.write_text(index.read_text().replace('cosskwc_format="1"', 'cosskwc_format="99"'))
    with pytest.raises(InputError, match="has format 99.*upgrade"):
        Results(directory)


def test_results_of_format_1_still_open():
    """Two ranks wrote this periodic 0°/15° bicrystal. Never regenerate it."""
    results = Results(Path(__file__).parent / "format_1")
    x, angle = results.profile(-1, "orientation_deg")
    assert np.interp([1e-6, 3e-6], x, angle) == pytest.approx([0, 15], abs=0.2)
    assert results.grains(0).diameters == pytest.approx([2e-6, 2e-6], rel=0.01)
    assert results.history["time_s"][-1] == results.times[-1]
    assert results.frame(0)["stress_Pa"].shape == (40, 9)


@pytest.mark.mpi
def test_a_frame_that_outgrows_the_disk_spares_the_one_file_before(shared_tmp_path, box):
    small, large = (share(filled(box("quadrilateral", (n, n), [1, 1]))) for n in (2, 200))
    writer = FieldWriter(shared_tmp_path, WORLD, fields_format="vtkhdf")
    writer.write(small)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
        with pytest.raises(RunError, match="cannot write .*frame_000001.hdf: .*too large"):
            writer.write(large)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in (shared_tmp_path / "fields").iterdir()] == ["frame_000000.hdf"]
    WORLD.Barrier()
    writer.write(replace(large, time=1.0))
    assert [grid.n_cells for grid in series(shared_tmp_path)] == [4, 200**2]


def test_many_ranks_get_one_file_a_frame_unless_the_folder_has_pieces(tmp_path, box, monkeypatch):
    frame = filled(box("interval", (50,), [1]))
    FieldWriter(tmp_path, MPI.COMM_SELF).write(frame)
    monkeypatch.setattr(fields, "_MOST_PIECES", 0)
    FieldWriter(tmp_path, MPI.COMM_SELF, keep_frames=1).write(frame)
    assert len(list(tmp_path.glob("fields/*.pvtu"))) == 2
    FieldWriter(tmp_path, MPI.COMM_SELF).write(frame)
    files = sorted(path.name for path in tmp_path.rglob("*.*"))
    assert files == ["fields.hdf.series", "frame_000000.hdf"]
    os.truncate(tmp_path / "fields/frame_000000.hdf", 3000)
    with pytest.raises(InputError, match="frame_000000.hdf is missing or damaged"):
        Results(tmp_path).frame(0)


def test_one_file_frames_work_after_a_script_has_imported_dolfinx(launch, tmp_path):
    script = """
from mpi4py import MPI
import dolfinx, numpy as np
from cosskwc_fenicsx import Results
from cosskwc_fenicsx.output.fields import FieldWriter
from cosskwc_fenicsx.output.frame import Frame
points, eta = np.eye(3)[:2], {"eta": np.array([0.25, 1.0])}
frame = Frame(0, "a", points, np.array([[0, 1]]), "interval", 1, eta, {})
FieldWriter(".", MPI.COMM_SELF, fields_format="vtkhdf").write(frame)
print(Results(".").profile(0, "eta")[1])
"""
    ended = launch(1, "python", "-c", script, cwd=tmp_path)
    assert ended.stdout == "[1.   0.25]\n", ended.stderr


def test_profiles_take_the_names_that_plots_take(shrinking_grain):
    results = Results(shrinking_grain())
    x, shear = results.profile(0, "stress_Pa:12")
    assert shear == pytest.approx(1e6 * (1 + x / 1e-6))
    assert results.profile(0, "von_mises_Pa")[1] == pytest.approx(np.sqrt(3) * shear)
    turn = results.profile(0, "rotation_vector_rad:3")[1]
    assert np.degrees(turn) == pytest.approx(results.profile(0, "orientation_deg")[1])
    grains, colours = (results.profile(0, name)[1] for name in ("grains", "ipf_x"))
    assert grains[0] == grains[-1] != grains[20]
    assert colours.shape == (40, 3)
    assert colours[0] == pytest.approx([1, 0, 0], abs=0.01)
    with pytest.raises(InputError, match="stress_Pa:12"):
        results.profile(0, "stress_Pa:4")


def test_results_of_format_2_still_open():
    """Three ranks wrote this periodic 0°/30° strip, which shrinks. Never regenerate it."""
    results = Results(Path(__file__).parent / "format_2")
    x, angle = results.profile(0, "orientation_deg")
    assert np.interp([2e-6, 6e-6], x, angle) == pytest.approx([0, 30], abs=0.2)
    assert results.grains(0).volumes == pytest.approx([4e-12, 4e-12], 0.01, 0)
    assert results.history["time_s"][-1] == results.times[-1] == 1
    assert results.frame(-1)["stress_Pa"].shape == (128, 9)
    assert results.recrystallisation().fractions[-1] > 0.05


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is not installed")
@pytest.mark.parametrize("index", ["format_1/fields.pvd", "format_2/fields.hdf.series"])
def test_paraview_opens_the_series(index, launch):
    script = """
import sys
from paraview.simple import OpenDataFile
reader = OpenDataFile(sys.argv[1])
times = reader.TimestepValues
reader.UpdatePipeline(times[-1])
cells = reader.GetDataInformation().GetNumberOfCells()
print(len(times), cells, *reader.PointData["eta"].GetRange())
"""
    path = Path(__file__).parent / index
    # Debian's pvpython must find the system's Python, and not this one.
    ended = launch(
        1, "env", "-i", "PATH=/usr/bin:/bin", shutil.which("pvpython"), "-c", script, path
    )
    results = Results(path.parent)
    grid = results.frame(-1)
    expected = len(results.times), grid.n_cells, grid["eta"].min(), grid["eta"].max()
    assert list(map(float, ended.stdout.split())) == pytest.approx(expected), ended.stderr
