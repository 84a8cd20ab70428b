"""Checkpoints, later runs, fields and exports of a deformed sample."""

import numpy as np
import pytest
from finite_cases import ROLLING, cold, degrees_between, orientations, polycrystal, stresses
from scipy.spatial.transform import Rotation

from cosskwc_fenicsx import Case, InputError, Simulation, run
from cosskwc_fenicsx.calibration import check_case

ANNEAL = {"duration": 0.3, "temperature": 700.0, "displacement": "fixed"}
QUIET = {"output": {"plots": False}}


@pytest.mark.slow
@pytest.mark.mpi
def test_a_run_that_is_stopped_in_each_stage_ends_as_if_it_had_not_been(shared_tmp_path):
    anneal = ANNEAL | {"duration": 0.05, "nucleation": {"count": 1, "sites": "boundaries"}}
    case = polycrystal({"shear": 0.5}, anneal, {"tension": 0.05}, **QUIET)
    whole = run(case, shared_tmp_path / "whole", quiet=True).history
    for resume, stop in ((False, 40), (True, 100.01), (True, 130), (True, np.inf)):
        options = {
            "resume": resume,
            "on_step": lambda simulation, stop=stop: simulation.time > stop,
        }
        parts = run(case, shared_tmp_path / "parts", quiet=True, **options).history
    assert parts["time_s"][-1] == whole["time_s"][-1]
    for name in ("stress_11_Pa", "strain_12", "stored_energy_J_per_m3", "accumulated_slip"):
        assert parts[name][-1] == pytest.approx(whole[name][-1], rel=2e-3), name


@pytest.mark.mpi
def test_another_run_anneals_the_rolled_state_at_a_width_of_its_own(shared_tmp_path):
    first = polycrystal({"roll": "30 %"}, **QUIET)
    rolled = run(first, shared_tmp_path / "rolled", quiet=True).history
    changes = {
        "start_from": shared_tmp_path / "rolled",
        "material": {"boundary": {"width": 0.8e-6}},
    }
    case = first.updated(changes | {"stage": [{"type": "relax"}]})
    results = run(case, shared_tmp_path / "annealed", quiet=True)
    for name in ("stress_11_Pa", "strain_22", "stored_energy_J_per_m3", "elastic_energy_J_per_m3"):
        assert results.history[name][-1] == pytest.approx(rolled[name][-1], rel=0.02), name
    assert (
        results.history["boundary_energy_J_per_m3"][-1]
        > 0
        == rolled["boundary_energy_J_per_m3"][-1]
    )
    low, high = results._store.read(-1).bounds()
    assert high - low == pytest.approx([12e-6 / 0.7, 8.4e-6])
    with pytest.raises(InputError, match='strain: was "finite"'):
        small = {"strain": "small", "mesh": {"points_across_grain": None}}
        run(case.updated(small), shared_tmp_path / "small", quiet=True)


@pytest.mark.mpi
def test_a_users_fields_move_with_the_material():
    columns = {"history": {"own_stress": lambda fields: fields["stress_Pa"][0, 0]}}
    with Simulation(polycrystal({"tension": "20 %"}, output=columns), quiet=True) as simulation:
        for step in simulation.steps():
            assert step.history["own_stress"] == pytest.approx(
                step.history["stress_11_Pa"], rel=1e-3
            )
        mesh, moved = simulation.mesh, simulation.fields["displacement_m"]
        began = moved.function_space.tabulate_dof_coordinates() - moved.x.array.reshape(-1, 3)
    assert max(mesh.comm.allgather(mesh.geometry.x[:, 0].max())) > 14e-6
    assert began[:, :2] == pytest.approx(np.rint(began[:, :2] / 0.6e-6) * 0.6e-6, abs=1e-12)


@pytest.mark.mpi
def test_in_a_hot_stage_a_nucleus_grows_and_then_hardens(simulate):
    nucleus = {"centre": [6e-6, 6e-6], "radius": 1.5e-6, "orientation": {"bunge": [0.3, 0.9, 0.2]}}
    hot = {"duration": 10.0, "temperature": 620.0, "roll": "20 %", "nuclei": [nucleus]}
    grains = {"dislocation_density": 5e15}
    results = simulate(polycrystal(hot, count=2, microstructure=grains))
    volumes, is_new = results.field(-1, "volume"), results.field(-1, "crystal") == 2
    assert volumes[is_new].sum() > 2 * np.pi * 1.5e-6**2
    assert results.field(-1, "dislocation_density_per_m2")[is_new].max() > 1e14
    assert set(results.field(-1, "initial_grain")) == {0, 1}
    assert results.history["strain_22"][-1] == pytest.approx(np.log(0.8))


@pytest.mark.slow
def test_a_recrystallised_sample_can_be_rolled_again(simulate):
    anneal = ANNEAL | {"duration": 2.0, "nucleation": "spontaneous"}
    material = {"nucleation": {"efficiency": 0.003}}
    history = simulate(polycrystal({"roll": 0.4}, anneal, {"roll": 0.3}, material=material)).history
    rolled, again = (history["stress_22_Pa"][history["stage"] == f"stage {n}"] for n in (1, 3))
    new = history["new_grain_fraction"][-1]
    assert new > 0.2 and history["recrystallised_fraction"][-1] < 0.02 * new
    assert 0 > again[0] > 0.8 * rolled[-1]


def test_a_listed_nucleus_that_misses_the_deformed_sample_is_named(simulate, capsys):
    nuclei = [{"centre": [14e-6, y], "radius": 1.5e-6, "orientation": 0.0} for y in (4e-6, 11e-6)]
    stages = {"roll": "30 %"}, ANNEAL | {"duration": 1e-3, "nuclei": nuclei}
    assert (
        simulate(polycrystal(*stages, periodic=(False, False))).history["new_grain_count"][-1] == 1
    )
    errors = capsys.readouterr().err
    assert "stage[2].nuclei[2]: lies outside" in errors and "nuclei[1]" not in errors


@pytest.mark.slow
@pytest.mark.filterwarnings("error:constrained_layout not applied")
def test_exports_and_pictures_show_the_deformed_sample(tmp_path):
    results = run(polycrystal({"roll": "50 %"}), tmp_path / "run", quiet=True)
    for name in ("ipf", "odf", "texture", "initial_texture", "stress_strain"):
        assert (results.directory / "plots" / f"{name}.png").exists()
    results.export(-1, tmp_path / "map.ang", step="0.2 um")
    results.export(-1, tmp_path / "grid.vti", step="0.2 um")
    rows = np.loadtxt(tmp_path / "map.ang")
    assert len(rows) == 120 * 30 and rows[:, 3:5].max(axis=0) == pytest.approx([23.8, 5.8])
    cells = orientations(results, -1)
    for angles in rows[::300, :3]:
        assert degrees_between(cells, Rotation.from_euler("ZXZ", angles)).min() < 0.01
    grains = {"type": "labels", "file": tmp_path / "grid.vti"}
    grains["orientation_file"] = tmp_path / "grid.material.yaml"
    material = {"preset": "copper", "boundary": {"model": "vector", "width": 1e-6}}
    read = Case(kinematics="spatial", microstructure=grains, material=material, stage=[ANNEAL])
    assert read.domain.size == pytest.approx([24e-6, 6e-6]) and read.domain.grains.count == 6


def test_a_cold_stage_takes_no_notice_of_the_width():
    narrow = ROLLING.updated({"material": {"boundary": {"width": "20 nm"}}})
    for report in map(check_case, (ROLLING, narrow)):
        assert "57,600 material points in cold stages, with sharp boundaries" in report.lines
        assert not report.warnings


def test_the_resolved_case_loads_back(tmp_path):
    from cosskwc_fenicsx import load_case

    stages = {"velocity_gradient": [[0, "1e-3 1/s"], [0, 0]]}, {"compression": "10 %"}, {"shear": 1}
    for case in (ROLLING, polycrystal(*stages), ROLLING.updated({"mesh": {"cells": [8, 8]}})):
        (tmp_path / "case.toml").write_text(case.to_toml())
        assert load_case(tmp_path / "case.toml") == case


FACE = {"face": "x_min", "displacement": [0.0] * 3}


@pytest.mark.parametrize(
    "changes, message",
    [
        (
            {"material": {"boundary": {"model": "kwc"}}},
            'material.boundary.model: "kwc" is not served',
        ),
        ({"mesh": {"simplices": True}}, "mesh.simplices: is not served"),
        ({"mesh": {"adapt": {"margin": 1e-6}}}, "mesh.adapt: is not served"),
        ({"mesh": {"degree": 2}}, "mesh.degree: 2 is not served"),
        ({"mesh": {"size": [1e-5], "periodic": [True]}}, "mesh.size: a 1D mesh is not served"),
        (
            {"material": {"extra_energy": lambda fields: fields["eta"]}},
            "extra_energy: is not served",
        ),
        ({"mesh": {"points_across_grain": "many"}}, 'points_across_grain: expected "auto"'),
        ({"strain": "small"}, r'stage\[1\].roll: needs strain = "finite"'),
        ({"stage": cold({"roll": 50})}, 'must be under 100 %, not 5000%; for half, write "50 %"'),
        ({"stage": cold({"roll": "half"})}, 'expected a percentage such as "50 %"'),
        ({"stage": cold({"roll": 0.5, "shear": 1})}, "shear: cannot be given with roll"),
        ({"stage": cold({"roll": {"by": 0.5, "normal": "x"}})}, "normal: .* another axis"),
        ({"stage": cold({"roll": 0.5, "displacement": "fixed"})}, "roll: cannot act"),
        ({"stage": cold({"velocity_gradient": {"14": 1.0}})}, "14: not a component"),
        ({"stage": cold({"displacement_gradient": [[-1.5, 0], [0, 0]]})}, "inside out"),
        ({"stage": cold({"body": {"couple": ["1 Pa"] * 3}})}, "body.couple: is not served"),
        (
            {
                "mesh": {"periodic": None},
                "stage": cold({"mean_stress": {"22": 0.0}, "boundary": [FACE]}),
            },
            "mean_stress: cannot be held while faces have displacements",
        ),
    ],
)
def test_what_cannot_be_served_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        ROLLING.updated(changes).domain  # noqa: B018


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"stage": cold({"strain_rate": {"22": -1e-3}})}, "changes the volume by -10%"),
        ({"mesh": {"points_across_grain": 4}}, "is 4 material points across"),
        (
            {"strain": "small", "stage": cold(*[{"strain_rate": {"11": 6e-4, "22": -6e-4}}] * 2)},
            "stage[2].strain_rate: a strain or turn of 12% is beyond this theory of small strains; "
            'set strain = "finite"',
        ),
    ],
)
def test_check_warns(changes, message):
    assert any(message in warning for warning in check_case(ROLLING.updated(changes)).warnings)


@pytest.mark.slow
@pytest.mark.mpi
def test_halving_the_step_or_the_points_spacing_changes_little(simulate):
    case = polycrystal({"roll": "50 %"}, count=30, across="auto")
    changes = {}, {"solver": {"tolerance": 0.005}}, {"mesh": {"points_across_grain": 48}}
    ends = [stresses(simulate(case.updated(each)).history)[-1] for each in changes]
    usual, short, fine = (end[0] - end[1] for end in ends)
    assert short == pytest.approx(usual, rel=0.003) and fine == pytest.approx(usual, rel=0.015)


@pytest.mark.slow
@pytest.mark.mpi
def test_particles_and_twins_go_through_rolling_and_a_resumed_anneal(shared_tmp_path):
    case = polycrystal({"roll": "30 %"}, ANNEAL, **QUIET).updated(
        {
            "microstructure": {"particles": {"count": 3, "radius": "1.2 um"}},
            "material": {"boundary": {"law": "read_shockley", "twins": True}},
        }
    )
    whole = run(case, shared_tmp_path / "whole", quiet=True)
    for frame in (whole.frame(0), whole.frame(5), whole.frame(-1)):
        area = frame["particle_fraction"] @ frame["volume"]
        assert area == pytest.approx(3 * np.pi * 1.2e-6**2, rel=0.05)
    stop = whole.history["time_s"][-1] - ANNEAL["duration"] / 2
    run(case, shared_tmp_path / "parts", quiet=True, on_step=lambda running: running.time > stop)
    parts = run(case, shared_tmp_path / "parts", quiet=True, resume=True)
    for name in ("boundary_energy_J_per_m3", "stored_energy_J_per_m3"):
        assert parts.history[name][-1] == pytest.approx(whole.history[name][-1], rel=2e-3), name
