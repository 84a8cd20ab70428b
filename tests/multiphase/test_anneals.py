"""Whole anneals on the boundary grid: nuclei, walls, twins, seams, ranks and coarsening."""

import numpy as np
import pytest
from grid_cases import finite, followed, volumes

from cosskwc_fenicsx import Results, load_case, run
from cosskwc_fenicsx.demo_tools.vector_cases import (
    ENERGY,
    MOBILITY,
    UM,
    WIDTH,
    density,
    matrix,
    nucleating,
    polycrystal,
    turn,
    vector_case,
)

mpi, slow = pytest.mark.mpi, pytest.mark.slow
SPEED = MOBILITY * ENERGY / WIDTH
UNIFORM = {"boundary": {"law": "uniform"}, "mobility": {"law": "uniform"}}
SHEARED = """
mesh = { size = ["24 um", "20 um"], periodic = [true, true], points_across_grain = 12 }
microstructure = { type = "voronoi", count = 5, seed = 2 }
output = { plots = false }
[material]
preset = "copper"
boundary = { width = "1.3 um" }
nucleation = { efficiency = 0.3 }
[[stage]]
shear = 0.7
[[stage]]
temperature = "600 K"
duration = "80 s"
"""
VICTIM = """
import itertools, os, signal, sys
from cosskwc_fenicsx import run

events = itertools.count(1)

def die_in_time(event, arguments):
    if event.startswith(("open", "os.re")) and "checkpoints/." in str(arguments[0]):
        if next(events) == int(sys.argv[1]) // 4:
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(die_in_time)
run("case.toml", "killed", resume=True, quiet=True)
"""


@pytest.mark.parametrize(
    ("table", "exponent"), [({"count": 150}, 2), pytest.param({"rate": "250 1/s"}, 3, marks=slow)]
)
def test_drawn_nuclei_follow_jmak_from_no_size_at_all(table, exponent):
    side, load, seconds = 100, 20, {2: 0.7, 3: 1.0}[exponent]
    case = nucleating([side] * 2, matrix(load), seconds, mesh={"periodic": [True] * 2}, **table)
    times, _, history = followed(finite(case, material=UNIFORM), lambda _: 0)
    fractions = history["recrystallised_fraction"]
    middle = (fractions > 0.1) & (fractions < 0.9)
    found = np.polyfit(np.log(times[middle]), np.log(-np.log1p(-fractions[middle])), 1)[0]
    # Curvature takes a twentieth of the drive at a radius of one width, and less beyond.
    areas = np.pi * (0.97 * SPEED * load * times / (side * UM)) ** 2
    extended = areas * (150 if exponent == 2 else 250 * times / 3)
    off = np.abs(fractions + np.expm1(-extended))[middle].max()
    print(f"exponent {found:.2f}, and X within {off:.3f}")
    assert found == pytest.approx(exponent, rel=0.1) and off < 0.06


def test_no_nucleus_appears_before_it_could_have_grown():
    case = nucleating([12, 12], matrix(10), 1.0, count=3)
    times, found, _ = followed(finite(case), lambda grid: volumes(grid)[1:].max(initial=0))
    could = np.pi * (10 * SPEED * times) ** 2
    assert found[0] == 0 < found[-1] and (found < 1.05 * could).all()


def test_with_no_mobility_no_point_changes(simulate):
    still = {"mobility": {"high_angle": "1e-30 m^4/(J s)"}}
    case = finite(polycrystal(6, seconds=10), material=still)
    results = simulate(case.updated({"microstructure": {"dislocation_density_range": [0.0, 1e15]}}))
    assert (results.field(-1, "crystal") == results.field(-1, "initial_grain")).all()
    assert results.history["dissipated_energy_J_per_m3"][-1] == pytest.approx(0, abs=1e-3)


@mpi
@pytest.mark.parametrize(("degrees", "moves"), [(25, True), (3, False)])
def test_a_high_angle_wall_inside_a_grain_moves(simulate, degrees, moves):
    grain = {
        "type": "single_crystal",
        "orientation": lambda x: np.radians(degrees) * (x[0] > 3 * UM),
        "dislocation_density": lambda x: float(density(5).split()[0]) * (x[0] > 3 * UM),
    }
    history = simulate(finite(vector_case([12, 6], grain, 2))).history
    gained = np.ptp(history["recrystallised_fraction"])
    assert gained == pytest.approx(moves * 5 * SPEED * 2 / (12 * UM), abs=0.04)


def test_a_twin_lamella_stays_only_with_twins_on(simulate, tmp_path):
    labels = np.zeros((48, 48), dtype=int)
    labels[20:26], labels[:, :8], labels[:, 40:] = 1, 2, 2
    np.save(tmp_path / "twin.npy", labels)
    orientations = [turn(0), turn(60, (1, 1, 1)), turn(35, (1, 2, 0))]
    source = {"type": "labels", "file": tmp_path / "twin.npy", "orientations": orientations}
    case = vector_case([16, 16], source, 30, spatial=True)
    cases = (finite(case, material={"boundary": {"twins": on}}) for on in (True, False))
    kept, lost = (simulate(each).grains(-1).sigma3_fraction for each in cases)
    assert lost == 0 and kept > 0.3


@mpi
@pytest.mark.parametrize("periodic", [[True, True], [True, False], [False, False]])
def test_a_nucleus_stays_round_in_a_sheared_box(periodic):
    """On a torus it lies across both seams, of which one is shifted."""
    centre = [7.0 + 3.9, 7.0] if not periodic[1] else [0.5, 0.5]
    nucleus = {"centre": np.multiply(centre, UM).tolist(), "radius": 1.5 * UM, "orientation": 0.9}
    anneal = {"duration": 0.45, "temperature": 600.0, "unload": False, "nuclei": [nucleus]}
    heat = {"reference_temperature": 600.0, "activation_energy": 3e5, "law": "uniform"}
    stages = [{"shear": 0.55, "temperature": 300.0}, anneal | {"displacement": "fixed"}]
    changes = {"mesh": {"periodic": periodic}, "material": {"mobility": heat}, "stage": stages}
    case = finite(vector_case([14, 14], matrix(10)), **changes)
    _, found, history = followed(case, lambda grid: volumes(grid)[1] if grid else 0)
    radius = np.sqrt(found[-1] / np.pi) / UM
    assert radius == pytest.approx(1.5 + 0.45 * 0.6 * (10 - 1 / 2.7), rel=0.03)
    assert history["new_grain_fraction"][-1] == pytest.approx(np.pi * radius**2 / 14**2, rel=0.04)


def test_the_grid_coarsens_as_grains_grow_and_an_endless_anneal_ends():
    case = finite(polycrystal(20, seconds=1e9), material=UNIFORM)
    _, spacings, history = followed(case, lambda grid: grid.spacing)
    assert spacings[0] == WIDTH / 4 and spacings[-1] > 2 * spacings[0]
    energies = history["boundary_energy_J_per_m3"]
    assert energies[-1] < 0.4 * energies[1] and len(energies) < 500
    assert np.diff(energies[1:]).max() < 0.02 * energies[1]


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=slow)])
def test_ranks_and_a_stop_change_nothing(launch, tmp_path, ranks):
    """The run is stopped among nuclei on several ranks, and finished on one."""
    (path := tmp_path / "case.toml").write_text(SHEARED)
    alone = run(path, tmp_path / "alone", quiet=True).history
    stop = "on_step=lambda s: s.history['new_grain_fraction'][-1] > 0.3"
    script = f"from cosskwc_fenicsx import run; run('case.toml', 'parts', {stop})"
    assert launch(ranks, "python", "-c", script, cwd=tmp_path).returncode == 0
    assert Results(tmp_path / "parts").history["new_grain_fraction"][-1] < 0.7
    parts = run(path, tmp_path / "parts", resume=True, quiet=True).history
    assert alone["nuclei"][-1] > 3 and alone["new_grain_fraction"][-1] > 0.8
    for name in ("time_s", "nuclei", "new_grain_fraction", "boundary_energy_J_per_m3"):
        assert parts[name] == pytest.approx(alone[name], rel=1e-4), name


@slow
@pytest.mark.parametrize("seed", range(10))
def test_a_hot_compression_runs_to_its_end(simulate, shared, seed):
    case = load_case(shared / "faults/process/hot_collapse.toml")
    seeds = {"microstructure": {"seed": seed}, "material": {"nucleation": {"seed": seed}}}
    history = simulate(case.updated(seeds)).history
    assert history["time_s"][-1] == 60 and -300e6 < history["stress_11_Pa"][-1] < -50e6


@slow
def test_extreme_anneals_end_as_the_metal_would(simulate, shared):
    names = "very_hot_anneal", "roll95", "nuclei_without_growth"
    cases = [load_case(shared / f"faults/process/{name}.toml") for name in names]
    cases[1] = cases[1].updated({"stage": {"anneal": {"duration": "200 s"}}})
    hot, thin, slow = map(simulate, cases)
    assert hot.history["recrystallised_fraction"][-1] == pytest.approx(1)
    assert len(set(hot.field(-1, "crystal"))) <= 4  # each with its twins
    assert thin.case.material.boundary.width < 0.5 * UM
    # The sheet is about one grain thick, so a new grain stops where it meets its parent.
    assert thin.history["new_grain_count"][-1] > 10
    assert thin.history["recrystallised_fraction"][-1] > 0.25
    assert slow.history["new_grain_fraction"][-1] < 0.001


@slow
def test_kills_at_seeded_moments_change_nothing(launch, tmp_path):
    """Each comes so many file operations into a run, on one rank to three."""
    often = SHEARED.replace("plots = false", 'plots = false, checkpoint_wall_interval = "1 ms"')
    (path := tmp_path / "case.toml").write_text(often)
    whole = run(path, tmp_path / "whole", quiet=True).history
    run(path, tmp_path / "killed", quiet=True, on_step=lambda simulation: simulation.time >= 700)
    draw = np.random.default_rng(0)
    for ranks in (2, 1, 3, 2, 1, 2):
        words = "python", "-c", VICTIM, draw.integers(20, 90)
        assert launch(ranks, *words, cwd=tmp_path).returncode != 0
    killed = run(path, tmp_path / "killed", resume=True, quiet=True).history
    for name in ("time_s", "nuclei", "new_grain_fraction", "boundary_energy_J_per_m3"):
        assert killed[name] == pytest.approx(whole[name], rel=1e-4), name
