"""Nuclei of the vector model against the law of growth, and many of them against JMAK's."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp

from cosskwc_fenicsx.demo_tools.measuring import angles_to, volumes_of
from cosskwc_fenicsx.demo_tools.vector_cases import (
    ENERGY,
    MOBILITY,
    UM,
    WIDTH,
    density,
    flat,
    matrix,
    nucleating,
    quaternion,
    round_grain,
    turn,
)

slow = pytest.mark.slow
LOAD, SIDE, TEXTURE = 3, 100, (30, 45, 60)
PERIODIC = {"periodic": [True] * 2}


def radii_of(results, degrees, axis=None, dimension=2):
    """Those of a `round_grain`, in metres."""
    volumes = volumes_of(results, quaternion(degrees, axis), quaternion(0))
    return (volumes / (np.pi / 4, np.pi / 6)[dimension - 2]) ** (1 / dimension)


def radii_by_law(case, degrees, axis, load, first, times, dimension=2):
    energy, mobility = flat(case, degrees, axis)

    def speed(_, radius):
        return mobility * (load * ENERGY / WIDTH - (dimension - 1) * energy / radius)

    return solve_ivp(speed, times[[0, -1]], [first], t_eval=times, rtol=1e-7, atol=1e-15).y[0]


@pytest.mark.parametrize(
    ("degrees", "axis", "load", "radius", "dimension"),
    [
        (18, None, 3, 1.25, 2),
        (44, None, 3, 1.25, 2),
        (44, None, 1, 2.25, 2),
        pytest.param(30, None, 0.3, 7, 2, marks=slow),
        pytest.param(40, (1, 1, 1), 3, 1.25, 2, marks=slow),
        pytest.param(30, None, 2, 2, 3, marks=slow),
    ],
)
def test_a_nucleus_grows_by_the_law(simulate, degrees, axis, load, radius, dimension):
    seconds = 4 * WIDTH**2 / (MOBILITY * load * ENERGY)
    case = round_grain(degrees, axis, radius, dimension, room=6, load=load, seconds=seconds)
    results = simulate(case)
    radii, times = radii_of(results, degrees, axis, dimension), results.times
    for k in range(1, len(times) - 1):  # in the first interval, the profile settles to its motion
        end = radii_by_law(case, degrees, axis, load, radii[k], times[k : k + 2], dimension)[-1]
        assert radii[k + 1] - radii[k] == pytest.approx(end - radii[k], rel=0.1)


@pytest.mark.parametrize(("share", "survives"), [(0.85, False), (1.15, True)])
def test_the_critical_radius_divides_growing_nuclei_from_vanishing_ones(simulate, share, survives):
    load, critical = 0.4, 1 / 0.4
    case = round_grain(30, radius=share * critical, room=5, load=load, seconds=25)
    radii = radii_of(simulate(case), 30) / UM
    assert radii[-1] > 1.3 * radii[0] if survives else radii[-1] < 0.1


def jmak_case(seed=0, at_once=True):
    table = {"count": 150} if at_once else {"rate": "40 /s"}
    table |= {"orientations": list(map(turn, TEXTURE)), "seed": seed}
    return nucleating([SIDE] * 2, matrix(LOAD), 4 if at_once else 6, mesh=PERIODIC, **table)


def lone_nucleus(simulate):
    """The speed of the region that one nucleus sweeps, and its first radius on that line."""
    history = simulate(round_grain(30, radius=1.25, room=8.75, load=LOAD, seconds=3)).history
    radii = 10 * UM * np.sqrt(4 / np.pi * history["recrystallised_fraction"])
    is_steady = history["time_s"] > 0.5
    return np.polyfit(history["time_s"][is_steady], radii[is_steady], 1)


def against_jmak(case, history, speed, first):
    """The exponent, and the largest gap from the curve for discs that grow by the law."""
    table = case.stage[0].nucleation
    times, fraction = history["time_s"], history["recrystallised_fraction"]
    ages = np.linspace(0, times[-1], 200)
    shares = np.pi * (radii_by_law(case, 35, None, LOAD, 1.25 * WIDTH, ages) / (SIDE * UM)) ** 2
    summed = cumulative_trapezoid(shares, ages, initial=0)
    expected = table.count * shares if table.count else table.rate * summed
    gap = np.abs(fraction + np.expm1(-np.interp(times, ages, expected))).max()

    # A nucleus is as one that began from nothing `lead` earlier. At a rate, the events of that
    # time before the start are missing.
    lead = first / speed
    missing = (table.rate or 0) * lead * np.pi * (first / (SIDE * UM)) ** 2 / 3
    fitted = (fraction > 0.1) & (fraction < 0.9)
    extended = missing - np.log1p(-fraction[fitted])
    return np.polyfit(np.log(times[fitted] + lead), np.log(extended), 1)[0], gap


@slow
@pytest.mark.parametrize(("at_once", "exponent"), [(True, 2), (False, 3)])
def test_many_nuclei_follow_jmak_and_keep_their_orientations(simulate, at_once, exponent):
    case = jmak_case(at_once=at_once)
    results = simulate(case)
    assert results.history["nuclei"][-1] >= 50
    assert results.history["recrystallised_fraction"][-1] > 0.9
    found, gap = against_jmak(case, results.history, *lone_nucleus(simulate))
    print(f"{results.history['nuclei'][-1]:.0f} nuclei: exponent {found:.2f}, gap {gap:.3f}")
    assert found == pytest.approx(exponent, abs=0.2) and gap < 0.1
    for index in range(len(results.times)):
        assert_no_new_orientation(results.frame(index), [0, *TEXTURE])


def assert_no_new_orientation(frame, given):
    """Away from boundaries, across which the lattice turns. A thin grain may turn a little."""
    is_perfect = frame.point_data_to_cell_data()["eta"] > 0.99
    angles = angles_to(frame, list(map(quaternion, given))).min(axis=1)
    errors = np.degrees(angles[is_perfect])
    assert is_perfect.mean() > 1 / 3 and (errors > 1).mean() < 1e-3 and errors.max() < 5


def test_old_boundaries_stay_whole_and_in_place_until_nuclei_consume_them(simulate):
    layers = {
        "type": "laminate",
        "widths": ["12 um"] * 2,
        "orientations": [turn(0), turn(44)],
        "dislocation_density": density(LOAD),
    }
    table = {"count": 1, "sites": "boundaries", "orientations": [turn(22), turn(67)]}
    results = simulate(nucleating([24, 24], layers, 2, mesh={"periodic": [False, True]}, **table))
    first, last = (results.frame(index) for index in (1, -1))  # frame 0 has no nucleus yet
    assert_no_new_orientation(last, [0, 44, 22, 67])
    assert results.grains(-1).count == 3
    x, y = last.points[:, :2].T / UM
    centre = np.median(first.cell_centers().points[first["dislocation_density_per_m2"] == 0, 1])
    far = np.abs((y - centre / UM) % 24 - 12) < 2
    assert last["eta"][far] == pytest.approx(first["eta"][far], abs=0.02)
    assert np.abs(x[far & (last["eta"] < 0.9)] - 12).max() < 1
