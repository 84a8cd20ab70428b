"""Energy laws and special boundaries, against Young, Herring, von Neumann and Mullins."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.spatial.transform import Rotation

from cosskwc_fenicsx import Case, run
from cosskwc_fenicsx.calibration import check_case
from cosskwc_fenicsx.demo_tools.measuring import (
    angles_by_mullins,
    slope,
    volumes_of,
    youngs_angles,
)
from cosskwc_fenicsx.demo_tools.vector_cases import (
    ENERGY,
    MOBILITY,
    UM,
    bicrystal,
    polycrystal,
    quaternion,
    round_grain,
    special_junction,
    turn,
    twin_junction,
    vector_case,
)

mpi, slow = pytest.mark.mpi, pytest.mark.slow
DIAGONAL = (1, 1, 1)
TWIN = Rotation.from_rotvec(np.pi / 3 * np.ones(3) / 3**0.5)
A, B, C = Rotation.random(3, random_state=1)
UNIFORM = {"boundary": {"law": "uniform"}, "mobility": {"law": "uniform"}}


def with_boundary(**keys):
    return {"material": {"boundary": keys}}


@mpi
@pytest.mark.parametrize(
    ("degrees", "axis", "keys", "expected"),
    [
        (10, None, {"law": "uniform"}, ENERGY),
        (5, None, {"law": "read_shockley"}, ENERGY * (1 + np.log(3)) / 3),
        (40, None, {"law": {"angles": ["0 deg", "60 deg"], "factors": [0, 2]}}, ENERGY * 4 / 3),
        (60, DIAGONAL, {"twins": True}, 0.023),
        (54, DIAGONAL, {"twins": True}, 0.023),
        (50, DIAGONAL, {"twins": True, "law": "uniform"}, ENERGY),
    ],
)
def test_the_history_has_the_energy_of_the_law(simulate, degrees, axis, keys, expected):
    results = simulate(bicrystal(degrees, axis, seconds=1, **with_boundary(**keys)))
    found = results.history["boundary_energy_J_per_m3"] * 8 * UM
    assert found[[1, -1]] == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize(("energy", "mobility"), [(0.1, 1), (1.4, 0.2)])
def test_a_special_disc_shrinks_at_its_own_mobility_times_energy(simulate, energy, mobility):
    own = {"energy": f"{energy * ENERGY} J/m^2", "mobility": f"{mobility * MOBILITY} m^4/(J s)"}
    special = with_boundary(special=[turn(60, DIAGONAL) | own])
    results = simulate(round_grain(60, DIAGONAL, seconds=6 / energy / mobility, **special))
    areas = 4 * volumes_of(results, quaternion(60, DIAGONAL), quaternion(0))
    law = 2 * np.pi * mobility * MOBILITY * energy * ENERGY
    assert -slope(results, areas) == pytest.approx(law, rel=0.1)


def felt_ratio(results):
    """The energy ratio for which the sharp junction would travel as this one does."""
    volumes = volumes_of(results, quaternion(0), *(quaternion(d, DIAGONAL) for d in (30, -30)))
    speed = slope(results, volumes, first=2) / results.case.domain.size[1:].prod()
    return 2 * np.sin(speed * 12 * UM / (2 * MOBILITY * ENERGY))


def opening(ratio):
    return np.degrees(2 * np.arccos(ratio / 2))


@mpi
def test_a_junction_feels_the_energy_of_a_slow_twin_alike_on_any_ranks(simulate, tmp_path):
    case = twin_junction(0.5, mobility=0.1, seconds=120)
    results = simulate(case)
    assert felt_ratio(results) == pytest.approx(0.5, rel=0.08)
    if MPI.COMM_WORLD.size > 1:
        alone = run(case, tmp_path, comm=MPI.COMM_SELF, quiet=True)
        name = "boundary_energy_J_per_m3"
        assert results.history[name] == pytest.approx(alone.history[name], rel=1e-9)


@slow
@pytest.mark.parametrize("ratio", [0.1, 0.5, 1.0, 1.4])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_travelling_junction_or_triple_line_has_youngs_angle(simulate, ratio, dimension):
    case = twin_junction(ratio, seconds=min(200, 120 / ratio), dimension=dimension)
    off = opening(felt_ratio(simulate(case))) - opening(ratio)
    print(f"off by {off:.1f}°")
    assert abs(off) < 5


@pytest.mark.parametrize(
    ("crystals", "ratios", "turned"),
    [
        ((A, B, C), (1, 0.3, 1.1), 0),
        pytest.param((C, B, B * TWIN), (0.1, 1, 1), 10, marks=slow),
        pytest.param((A, B, C), (0.1, 1, 1), 10, marks=slow),
        pytest.param((A, B, C), (1.4, 1, 1), 0, marks=slow),
        pytest.param((B, B * Rotation.from_rotvec([0.05, 0.08, 0.1]), A), (1, 1, 1), 0, marks=slow),
    ],
)
def test_three_special_boundaries_meet_at_youngs_angles(simulate, crystals, ratios, turned):
    results = simulate(special_junction(crystals, ratios, turned))
    found = angles_by_mullins(results, [each.as_quat() for each in crystals])
    off = np.abs(np.subtract(found, youngs_angles(ratios))).max()
    print(f"off by {off:.1f}°")
    assert off < 5


def test_a_small_square_grain_shrinks_by_von_neumanns_law(simulate):
    """Its junctions' lost drag would make it 8 % too fast. The five cubes of a dodecahedron have
    one misorientation."""
    axis, bearings = (0, 1, (1 + 5**0.5) / 2), 0.3 + np.arange(4) * np.pi / 2
    centres = 8 + 5.5 * np.array([[0, *np.cos(bearings)], [0, *np.sin(bearings)]]).T
    grains = {
        "type": "voronoi",
        "centres": [[f"{x} um" for x in centre] for centre in centres],
        "orientations": [turn(72 * n, axis) for n in range(5)],
    }
    results = simulate(vector_case([16, 16], grains, 18, spatial=True, material=UNIFORM))
    areas = volumes_of(results, *(quaternion(72 * n, axis) for n in range(5)))
    assert -slope(results, areas) == pytest.approx(2 * np.pi / 3 * MOBILITY * ENERGY, rel=0.04)


def test_a_twin_lamella_stays_only_with_twins_on(simulate, tmp_path):
    labels = np.zeros((48, 48), dtype=int)
    labels[20:26], labels[:, :8], labels[:, 40:] = 1, 2, 2
    np.save(tmp_path / "twin.npy", labels)
    orientations = [turn(0), turn(60, DIAGONAL), turn(35, (1, 2, 0))]
    source = {"type": "labels", "file": tmp_path / "twin.npy", "orientations": orientations}
    off = vector_case([16, 16], source, 30, spatial=True)
    on = off.updated(with_boundary(twins=True))
    assert any("twins = true" in warning for warning in check_case(off).warnings)
    assert not check_case(on).warnings
    kept, lost = (simulate(case).grains(-1).sigma3_fraction for case in (on, off))
    assert lost == 0 and kept > 0.3


@slow
def test_one_energy_and_mobility_leave_as_many_grains_as_threshold_dynamics(simulate):
    """That leaves 72 or 74 from these centres, and OpenPhase 76."""
    case = polycrystal(100).updated({"material": UNIFORM})
    left = simulate(case).grains(-1).count
    print("grains left:", left)
    # A known miss, which the README states: many sides are under two widths long, and too tense.
    assert 68 <= left <= 77


@slow
def test_the_twins_of_a_nickel_map_outlast_its_other_boundaries(simulate, shared):
    crop = {axis: ["0 um", "150 um"] for axis in "xy"}
    case = Case(
        kinematics="spatial",
        microstructure={
            "type": "ebsd",
            "file": shared / "samples/ebsdlib/EdaxAngOnly.h5",
            "crop": crop,
        },
        material={
            "preset": "nickel",
            "boundary": {"model": "vector", "width": "2 um", "twins": True},
            "mobility": {"high_angle": f"{MOBILITY} m^4/(J s)"},
        },
        stage=[{"duration": "600 s", "displacement": "fixed"}],
        output={"plots": False},
    )
    results = simulate(case)
    frames = [results.grains(index) for index in range(len(results.times))]
    others = np.array([each.boundary_areas[~each.is_sigma3].sum() for each in frames])
    print("other boundary:", others / others[0], "Σ3:", [each.sigma3_fraction for each in frames])
    assert others[-1] < 2 / 3 * others[0]
    assert min(each.sigma3_fraction for each in frames[1:]) >= frames[0].sigma3_fraction
