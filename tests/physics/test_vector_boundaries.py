"""Single boundaries of the vector model, at four nodes across, against sharp-interface laws."""

import numpy as np
import pytest

from cosskwc_fenicsx.demo_tools.measuring import slope, volumes_of
from cosskwc_fenicsx.demo_tools.vector_cases import (
    ENERGY,
    MOBILITY,
    UM,
    WIDTH,
    bicrystal,
    flat,
    quaternion,
    round_grain,
    turn,
    vector_case,
)

mpi, slow = pytest.mark.mpi, pytest.mark.slow


def energy_per_area(results, size):
    """Of a sample whose volume over its boundaries' area is `size` widths."""
    return results.history["boundary_energy_J_per_m3"][-1] * size * UM


def humphreys(degrees):
    return 1 - np.exp(-5 * (degrees / 15) ** 4)


@mpi
@pytest.mark.parametrize("first", [4, 4.06, 4.125])
def test_the_energy_is_that_asked_wherever_the_boundary_lies(simulate, first):
    results = simulate(bicrystal(30, widths=(first, 8 - first)))
    assert energy_per_area(results, 8) == pytest.approx(ENERGY, rel=0.01)


def test_the_width_holds_nine_tenths_of_the_energy(simulate):
    """A flat boundary's energy density is u²/4, as its gradient energy equals its well's."""
    results = simulate(bicrystal(30, mesh={"cell_size": "0.05 um"}))
    x, eta = results.profile(-1, "eta")
    density = (1 - eta**2) ** 2
    shares = (np.cumsum(density) - density / 2) / density.sum()
    assert np.ptp(np.interp([0.05, 0.95], shares, x)) == pytest.approx(WIDTH, rel=0.02)


def test_in_space_the_energy_is_that_asked_on_average_over_the_axes(simulate):
    count = 40
    heights, angles = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    radii = np.sqrt(1 - heights**2)
    axes = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
    orientations = [each for axis in axes.tolist() for each in (turn(0), turn(30, axis))]
    layers = {"type": "laminate", "widths": ["4 um"] * 2 * count, "orientations": orientations}
    results = simulate(vector_case([8 * count], layers, spatial=True, mesh={"periodic": [True]}))
    assert energy_per_area(results, 4) == pytest.approx(ENERGY, rel=0.015)


@pytest.mark.parametrize(
    "mesh",
    [{}, {"simplices": True}, {"degree": 2}, {"degree": 2, "simplices": True}],
    ids=["squares", "triangles", "quadratic squares", "quadratic triangles"],
)
@pytest.mark.parametrize("rise", [1, 2])
def test_the_energy_is_that_asked_whichever_way_the_mesh_lies(simulate, mesh, rise):
    """Stripes that close on a torus."""
    x, y = (np.indices((240, 240)) + 0.5) / 240
    labels = ((x + rise * y + 0.01) % 1 > 0.5).astype(int)
    side = 8 * rise + 2
    stripes = {"type": "labels", "labels": labels, "orientations": [turn(0), turn(30)]}
    results = simulate(vector_case([side] * 2, stripes, 1, mesh=mesh | {"periodic": [True] * 2}))
    spacing = side / np.hypot(1, rise) / 2
    assert energy_per_area(results, spacing) == pytest.approx(ENERGY, rel=0.015)


@pytest.mark.parametrize(
    "degrees, axis", [(15, None), (45, None), (15, (1, 2, 3)), (60, (1, 1, 1))]
)
def test_other_boundaries_have_the_energy_that_the_tools_give(simulate, degrees, axis):
    case = bicrystal(degrees, axis)
    assert energy_per_area(simulate(case), 8) == pytest.approx(
        flat(case, degrees, axis)[0], rel=0.03
    )


def test_equivalent_orientations_make_the_same_boundary(simulate):
    energies = [energy_per_area(simulate(bicrystal(degrees)), 8) for degrees in (20, 70, 110, -20)]
    assert energies == pytest.approx([energies[0]] * 4, rel=1e-6)


def area_rate(simulate, degrees, axis=None, factor=None, **options):
    """That of a disc, over the law's."""
    energy, _ = flat(round_grain(degrees, axis), degrees, axis)
    law = 2 * np.pi * MOBILITY * (factor or humphreys(degrees)) * energy
    results = simulate(
        round_grain(degrees, axis, seconds=np.pi * (4 * UM) ** 2 / law / 2, **options)
    )
    return -4 * slope(results, volumes_of(results, quaternion(degrees, axis), quaternion(0))) / law


@pytest.mark.parametrize(
    "degrees, axis",
    [
        *((degrees, None) for degrees in (5, 10, 15, 45)),
        pytest.param(30, None, marks=mpi),
        *((degrees, axis) for degrees in (5, 15, 40) for axis in ((0, 0, 1), (1, 1, 1), (1, 2, 3))),
        (60, (1, 1, 1)),
        (60, (1, 1, 0)),
        *(
            pytest.param(degrees, axis, marks=slow)
            for degrees in (5, 7, 10, 12, 15, 20, 30, 45)
            for axis in ((1, 1, 0), (0, 1, 3), (1, 1, 2), (4, 5, 6))
        ),
    ],
    ids=str,
)
def test_a_disc_loses_area_at_the_rate_of_the_law(simulate, degrees, axis):
    assert area_rate(simulate, degrees, axis) == pytest.approx(1, abs=0.1 if degrees >= 15 else 0.2)


@pytest.mark.parametrize(
    "mesh",
    [{"simplices": True}, {"degree": 2}, {"cells": [24, 48]}, {"adapt": {}}],
    ids=["triangles", "quadratic", "oblong", "adaptive"],
)
@mpi
def test_a_disc_does_so_on_any_mesh(simulate, mesh):
    assert area_rate(simulate, 30, mesh=mesh) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "law, degrees, factor",
    [
        ("uniform", 6, 1),
        ({"angles": ["0 deg", "30 deg", "40 deg"], "factors": [0, 2, 0.2]}, 42, 0.1),
        (lambda angle: angle**2, 20, 4 / 9),
    ],
    ids=["uniform", "table", "function"],
)
def test_the_mobility_follows_the_law_that_is_given(simulate, law, degrees, factor):
    rate = area_rate(simulate, degrees, factor=factor, material={"mobility": {"law": law}})
    assert rate == pytest.approx(1, abs=0.05)


def test_temperature_scales_the_time_by_the_arrhenius_law(simulate):
    arrhenius = {"activation_energy": "100 kJ/mol", "reference_temperature": "600 K"}
    kelvin = np.linspace(500, 650, 2001)
    factor = np.trapezoid(np.exp(100e3 / 8.314463 * (1 / 600 - 1 / kelvin)), dx=1 / 2000)
    ramp = round_grain(30, seconds=6 / factor, material={"mobility": arrhenius})
    ramp = ramp.updated({"stage": {"anneal": {"temperature": ["500 K", "650 K"]}}})
    # The two runs take unlike steps, whose errors must not count.
    cases = (
        case.updated({"solver": {"tolerance": 0.005}})
        for case in (ramp, round_grain(30, seconds=6))
    )
    ramped, held = (simulate(case).history for case in cases)
    energy = "boundary_energy_J_per_m3"
    assert held[energy][-1] < 0.8 * held[energy][0]
    assert ramped[energy][-1] == pytest.approx(held[energy][-1], rel=1e-3)


@mpi
@pytest.mark.parametrize(
    "axis, mesh",
    [
        (None, {}),
        pytest.param((1, 2, 3), {}, marks=slow),
        pytest.param(None, {"adapt": {}}, marks=slow),
    ],
    ids=["plane", "spatial", "adaptive"],
)
def test_a_sphere_follows_its_own_law(simulate, axis, mesh):
    case = round_grain(30, axis, dimension=3, seconds=4, mesh=mesh)
    results = simulate(case)
    radii = np.cbrt(6 / np.pi * volumes_of(results, quaternion(30, axis), quaternion(0)))
    assert -slope(results, radii**2) == pytest.approx(4 * np.prod(flat(case, 30, axis)), rel=0.05)


def test_relaxing_leaves_a_small_grain_where_it_was_put(simulate):
    for degrees in (5, 30):
        results = simulate(round_grain(degrees, radius=1.5))
        area = 4 * volumes_of(results, quaternion(degrees), quaternion(0))[-1]
        assert np.sqrt(area / np.pi) == pytest.approx(1.5 * UM, abs=0.05 * WIDTH)


@pytest.mark.parametrize("axis", [None, (1, 2, 3)])
def test_a_vanished_grain_leaves_a_perfect_crystal(simulate, axis):
    """The energy balance misses by the error of the steps, which a collapse makes large."""
    for tolerance, within in ((0.02, 0.05), (0.005, 0.005)):
        case = round_grain(30, axis, radius=2, seconds=10, solver={"tolerance": tolerance})
        history = simulate(case).history
        assert history["eta_min"][-1] > 0.99
        lost = history["free_energy_J_per_m3"][0] - history["free_energy_J_per_m3"][-1]
        assert history["dissipated_energy_J_per_m3"][-1] == pytest.approx(lost, rel=within)
