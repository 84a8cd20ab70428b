"""Stopped runs at finite strain, in each format. Never make these checkpoints again.

Format 2 is a sheared box with two embryos, an orientation field and no grid. Format 3 has nuclei on
its boundary grid, format 4 subgrains and twins, and format 5 two rolled and twinned phases.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from cosskwc_fenicsx import Results, Simulation, load_case
from cosskwc_fenicsx.checkpoint.folder import CheckpointFolder
from cosskwc_fenicsx.runtime.parallel import on_root

FIXTURES = Path(__file__).parent
SHEARED = "stored_energy_J_per_m3", "stress_12_Pa", "strain_12", "accumulated_slip"
RESTORED = {
    2: (*SHEARED, "dislocation_density_per_m2", "stress_11_Pa"),
    3: (*SHEARED, "eta_min"),
    4: (*SHEARED, "eta_min"),
    5: ("stored_energy_J_per_m3", "twinned_fraction", "beta_stress_11_Pa"),
}
# Where the code that wrote the checkpoint ends its run. That of format 2 moved boundaries by
# another method, so only its nuclei and their growth are compared.
ENDS = {
    2: {"nuclei": 2, "new_grain_fraction": 0.8575},
    3: {"nuclei": 4, "new_grain_fraction": 0.4238, "boundary_energy_J_per_m3": 252000.0},
    4: {"nuclei": 3, "new_grain_fraction": 0.6024, "boundary_energy_J_per_m3": 206950.0},
    5: {"nuclei": 29, "new_grain_fraction": 0.571, "boundary_energy_J_per_m3": 310480.0},
}


def sum_of_cubes(values):
    return MPI.COMM_WORLD.allreduce((np.abs(values.astype(float)) ** 3).sum())


@pytest.mark.mpi
@pytest.mark.parametrize("number", ENDS)
def test_the_state_is_restored_and_the_run_can_be_finished(shared_tmp_path, number):
    fixture = FIXTURES / f"format_{number}"
    folder = on_root(MPI.COMM_WORLD, lambda: shutil.copytree(fixture, shared_tmp_path / "run"))
    with Simulation(fixture / "case.toml", folder, resume=True, quiet=True) as simulation:
        polycrystal = simulation._loop.polycrystal
        restored = polycrystal.history_row(polycrystal.at_rest()) | polycrystal.new_grains()
        for name in (*RESTORED[number], "new_grain_fraction"):
            assert restored[name] == pytest.approx(simulation.history[name][-1], rel=1e-6), name
        saved = CheckpointFolder(fixture, MPI.COMM_WORLD).newest_whole(warn=pytest.fail)
        for name in ("orientation", "crystal", "accumulated_slip"):
            stored, held = saved.share(f"points/{name}"), polycrystal.state.points[name]
            assert sum_of_cubes(held) == pytest.approx(sum_of_cubes(stored), rel=1e-9), name
        last = list(simulation.steps())[-1].history
    assert {name: last[name] for name in ENDS[number]} == pytest.approx(ENDS[number], rel=0.02)


@pytest.mark.mpi
def test_a_run_can_start_from_format_2(simulate):
    fixture = FIXTURES / "format_2"
    case = load_case(fixture / "case.toml").updated({"start_from": fixture})
    history = simulate(case.updated({"stage": [{"type": "relax"}]})).history
    stored = Results(fixture).history["stress_12_Pa"][-1]
    assert history["stress_12_Pa"][-1] == pytest.approx(stored, rel=0.02)


def test_the_frames_of_format_2_open():
    results = Results(FIXTURES / "format_2")
    assert np.ptp(results.frame(1).points, axis=0)[:2] == pytest.approx([9.6e-6, 6e-6], rel=0.1)
    assert set(results.field(-1, "initial_grain")) == {0, 1, 2} and results.grains(-1).count == 3
