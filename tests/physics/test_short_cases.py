"""The cases that a new user writes, beside measurements and closed forms."""

import numpy as np
import pytest

from cosskwc_fenicsx import Case, InputError, load_case
from cosskwc_fenicsx.checks.report import check_case

slow = pytest.mark.slow
ROLL = {"name": "roll", "roll": "50 %"}
PULL = {"name": "pull", "temperature": "20 degC", "tension": "5 %"}


def metal(preset, *stages, side=70, count=16, dimension=2, mesh=None, grains=None, **material):
    return Case(
        mesh={"size": [f"{side} um"] * dimension, "periodic": [True] * dimension} | (mesh or {}),
        microstructure={"type": "voronoi", "count": count, "seed": 3} | (grains or {}),
        material={"preset": preset} | material,
        stage=list(stages),
    )


def anneal(temperature, duration="10 min", **keys):
    return {"name": "anneal", "temperature": temperature, "duration": duration} | keys


def of_stage(history, name):
    return {key: values[history["stage"] == name] for key, values in history.items()}


def copper_curve(shared, kelvin, rate, strains):
    path = shared / f"samples/copper_hot/curve_{kelvin}.0_{rate}.csv"
    return np.interp(strains, *np.loadtxt(path, skiprows=1, delimiter=",", usecols=(1, 2)).T)


def assert_rolls_anneals_and_pulls(history, annealed_stress):
    rolled, annealed, pulled = (of_stage(history, name) for name in ("roll", "anneal", "pull"))
    print(
        f"{annealed['recrystallised_fraction'][-1]:.3f} recrystallised, in "
        f"{annealed['new_grain_count'][-1]} grains of {annealed['new_grain_diameter_m'][-1]:.3g} m;"
        f" {pulled['stress_11_Pa'][-1] / 1e6:.0f} MPa against {annealed_stress / 1e6:.0f}"
    )
    assert rolled["recrystallised_fraction"][-1] == 0
    assert annealed["recrystallised_fraction"][-1] > 0.95
    assert np.abs(annealed["stress_22_Pa"]).max() < 1e-3 * np.abs(rolled["stress_22_Pa"]).max()
    assert np.abs(pulled["stress_22_Pa"]).max() < 0.01 * pulled["stress_11_Pa"][-1]
    assert pulled["strain_22"][-1] < pulled["strain_22"][0]
    assert pulled["strain_33"][-1] < pulled["strain_33"][0]
    # The rolling texture has a Taylor factor of its own.
    assert pulled["stress_11_Pa"][-1] == pytest.approx(annealed_stress, rel=0.2)


@slow
def test_the_shortest_case_ends_as_annealed_copper(simulate, shared, capsys):
    case = load_case(shared / "cases/shortest.toml")
    history = simulate(case).history
    assert not check_case(case).warnings and "warning" not in capsys.readouterr().err
    # The measured copper has grains of 62 µm, and Hall and Petch's slope is 0.11 MPa √m.
    finer = 0.11 * (history["new_grain_diameter_m"][-1] ** -0.5 - 62e-6**-0.5)
    measured = copper_curve(shared, 298, 0.0004, np.log(1.05))
    assert_rolls_anneals_and_pulls(history, 1e6 * (measured + finer))


@slow
@pytest.mark.mpi
def test_a_map_of_316l_rolls_anneals_and_pulls(simulate, shared):
    crop = {"x": ["0 um", "150 um"], "y": ["0 um", "150 um"]}
    file = shared / "samples/kanapy/ebsd_316L_500x500.ang"
    case = Case(
        microstructure={"type": "ebsd", "file": file, "crop": crop},
        material={"preset": "austenitic_steel"},
        stage=[ROLL, anneal("950 degC", "5 min"), PULL],
    )
    steinberg = 340e6 * (1 + 43 * np.log(1.05)) ** 0.35
    assert_rolls_anneals_and_pulls(simulate(case).history, steinberg)


@slow
@pytest.mark.parametrize(
    ("preset", "too_cold", "usual"),
    [
        ("copper", 100, 300),
        ("aluminium", 150, 350),
        ("nickel", 250, 600),
        ("austenitic_steel", 600, 1000),
        ("ferrite", 450, 720),
    ],
)
def test_each_metal_recrystallises_at_its_usual_temperature(simulate, preset, too_cold, usual):
    first = anneal(f"{too_cold} degC", "1 h") | {"name": "too cold"}
    second = anneal(f"{usual} degC", "1 h", until="recrystallised_fraction >= 95 %")
    history = simulate(metal(preset, ROLL, first, second)).history
    cold, hot = of_stage(history, "too cold"), of_stage(history, "anneal")
    half = np.interp(0.5, hot["recrystallised_fraction"], hot["time_s"]) - cold["time_s"][-1]
    print(
        f"{preset}: {cold['stored_energy_J_per_m3'][0]:.2g} J/m^3, "
        f"{cold['dislocation_density_per_m2'][0]:.2g} m^-2, half in {half:.3g} s, "
        f"{hot['new_grain_count'][-1]} grains of {hot['new_grain_diameter_m'][-1]:.2g} m"
    )
    assert cold["recrystallised_fraction"][-1] < 0.01
    assert hot["recrystallised_fraction"][-1] >= 0.95


def compressed(simulate, preset, kelvin, rate, strains):
    """The stresses of 50 grains in 3D, in MPa."""
    stage = {"compression": -np.expm1(-strains[-1]), "duration": strains[-1] / rate}
    still = {"mobility": {"high_angle": 0.0}, "mesh": {"points_across_grain": 8}}
    case = metal(preset, stage | {"temperature": f"{kelvin} K"}, count=50, dimension=3, **still)
    history = simulate(case).history
    return np.interp(strains, -history["strain_11"], -history["stress_11_Pa"] / 1e6)


@slow
@pytest.mark.parametrize(
    ("preset", "kelvin", "rate", "law"),
    [
        ("aluminium", 700, 1.0, (0.037, 3.84, 156.9e3, np.exp(26.69))),
        # Ryan and McQueen's constants, which the preset was not made from.
        ("austenitic_steel", 1400, 1.0, (0.012, 4.5, 454e3, 3.826e15)),
    ],
)
def test_hot_metal_reaches_its_steady_stress(simulate, preset, kelvin, rate, law):
    alpha, power, energy, factor = law
    wanted = np.arcsinh((rate * np.exp(energy / 8.314 / kelvin) / factor) ** (1 / power)) / alpha
    (found,) = compressed(simulate, preset, kelvin, rate, [0.4])
    print(f"{preset}: {found:.1f} MPa against {wanted:.1f}")
    assert found == pytest.approx(wanted, rel=0.15)


@pytest.mark.parametrize("preset", ["nickel", "ferrite"])
def test_a_metal_with_no_hot_law_is_not_deformed_hot_by_its_cold_one(preset):
    hot = {"temperature": "700 degC", "compression": "20 %"}
    with pytest.raises(InputError, match=r"stage\[1\].temperature: .* Give initial_strength"):
        check_case(metal(preset, hot))
    own = {"plasticity": {"initial_strength": "20 MPa", "saturation_strength": "60 MPa"}}
    check_case(metal(preset, hot | {"material": own}))
    check_case(metal(preset, ROLL, anneal("700 degC")))


@pytest.mark.mpi
def test_a_given_density_hardens_as_the_slip_that_would_have_stored_it(simulate):
    small = {"side": 20, "count": 4, "mesh": {"points_across_grain": 6}}
    worked = simulate(metal("copper", {"tension": "4 %"}, **small)).history
    grains = {"dislocation_density": worked["dislocation_density_per_m2"][-1]}
    given = simulate(metal("copper", {"tension": "0.3 %"}, grains=grains, **small)).history
    assert worked["stress_11_Pa"][-1] > 60e6
    assert given["stress_11_Pa"][-1] == pytest.approx(worked["stress_11_Pa"][-1], rel=0.1)


@pytest.mark.parametrize(
    "slip",
    [
        "none",
        {},
        {"slip_systems": "bcc12"},
        {"interaction": 0.3},
        {"viscous_stress": 1e7, "exponent": 5, "storage": 0.1, "annihilation_distance": 1e-9}
        | {"interaction": 0.12},
    ],
)
def test_a_density_stores_one_energy_under_every_slip_law(slip):
    material = metal("ferrite", ROLL, plasticity=slip, boundary={"width": "1 um"}).material
    densities = np.random.default_rng(0).dirichlet(np.ones(material.density_count)) * 1e15
    stored = 0.5 * 81.8e9 * 0.249e-9**2 * 1e15
    assert material.stored_energy(densities) == pytest.approx(stored)
    assert material.subgrains.mean_radius(stored) == pytest.approx(30 / 2 / 1e15**0.5)


def test_a_stage_that_names_the_law_keeps_its_other_constants():
    named = {"duration": 1.0, "material": {"plasticity": {"law": "voce", "exponent": 20}}}
    case = metal("copper", ROLL, named)
    wanted = case.material.plasticity.model_copy(update={"exponent": 20})
    assert case.material_in(1).plasticity == wanted
