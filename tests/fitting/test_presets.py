"""The presets' slip laws, beside their sources.

`pytest -rP -m slow` prints the figures of docs/validation/finite-strain.md.
"""

import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cosskwc_fenicsx import Case, InputError
from cosskwc_fenicsx.calibration import check_case
from cosskwc_fenicsx.case.material.presets import METALS, PRESETS

OWN = {"law": "voce", "exponent": 20, "initial_strength": 1e7, "saturation_strength": 1e8}
OWN["hardening_modulus"] = 2e8
ANNEAL = {"name": "anneal", "duration": 1e4, "temperature": 600.0, "nucleation": "spontaneous"}


def metal(preset, *stages, count=30, side=97, dimension=2, width=1.5, across=None, **material):
    mesh = {"size": [f"{side} um"] * dimension, "periodic": [True] * dimension}
    boundary = {"model": "vector", "width": f"{width} um"}
    return Case(
        kinematics="spatial",
        strain="finite",
        mesh=mesh | {"points_across_grain": across},
        microstructure={"type": "voronoi", "count": count, "seed": 3},
        material={"preset": preset, "boundary": boundary, "plasticity": {}} | material,
        stage=stages or [ANNEAL],
    )


def cold(**load):
    return {"duration": 700.0, "material": {"mobility": {"high_angle": 0.0}}} | load


@pytest.mark.parametrize("preset", PRESETS)
def test_a_presets_law_can_be_changed_key_by_key_and_loads_back(preset):
    whole, changed = metal(preset), metal(preset, plasticity={"exponent": 7})
    slip = whole.material.plasticity
    assert slip.law == "voce" and slip.friction_stress == 0
    assert changed.material.plasticity == slip.model_copy(update={"exponent": 7})
    assert Case(**tomllib.loads(whole.to_toml())) == whole


def test_a_law_of_ones_own_takes_nothing_from_the_presets():
    slip = metal("copper", plasticity=OWN).material.plasticity
    assert (slip.slip_law.reference_rate, slip.latent_hardening) == (1, None)
    for table, key in (({"law": "voce"}, "exponent"), ({"storage": 0.1}, "exponent")):
        with pytest.raises(InputError, match=f"plasticity.{key}: missing"):
            metal("copper", plasticity=table)


def test_illustrative_values_are_named_once_if_they_act():
    def said(*stages, **material):
        lines = check_case(metal("nickel", *stages, count=3, side=30, **material)).lines
        return [line for line in lines if "illustrative" in line]

    (line,) = said(ANNEAL, ANNEAL | {"name": "again"})
    assert "the preset's mobility, material.nucleation.efficiency" in line
    assert not said(mobility={"high_angle": 1e-13}, nucleation={"efficiency": 1e-4})
    assert not said({"duration": 1e-3, "roll": 0.5})


@pytest.mark.parametrize(
    ("preset", "first", "last", "slope", "power", "within"),
    [("aluminium", 5, 37.5, 1.3 * 170, 3.1, 0.05), ("ferrite", 57.5, 262.5, 1367, 2.1, 0.04)],
)
def test_the_hardening_is_that_of_damasks_law(preset, first, last, slope, power, within):
    law, slips = metal(preset).material.plasticity, np.linspace(0.06, 3.7, 30)
    theirs = solve_ivp(
        lambda _, tau: slope * (1 - tau / last) ** power, (0, 3.7), [first], t_eval=slips, rtol=1e-8
    )
    room, late = law.saturation_strength - law.initial_strength, law.late_hardening
    ours = solve_ivp(
        lambda slip, g: law.hardening_modulus * (1 - g / (room * (1 + late * slip))),
        (0, slips[-1]),
        [0.0],
        t_eval=slips,
        rtol=1e-8,
    )
    assert (law.initial_strength + ours.y[0]) / 1e6 == pytest.approx(theirs.y[0], rel=within)


def compressed(simulate, preset, rate, strains, **options):
    """The stresses of a polycrystal that no fit has seen, at the preset's grain size, in MPa."""
    stage = cold(compression=-np.expm1(-strains[-1]), duration=strains[-1] / rate)
    options["side"] = METALS[preset].grain_strength[1] * (options["count"] * np.pi / 6) ** (1 / 3)
    history = simulate(metal(preset, stage, dimension=3, **options)).history
    return np.interp(strains, -history["strain_11"], -history["stress_11_Pa"] / 1e6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rate", "within"),
    [
        ("CuRT10-3.SRC.txt", 1e-3, 0.1),
        ("CuRT10-1.SRC.txt", 0.1, 0.1),
        ("CuRT203.txt", 2000.0, None),
    ],
)
def test_copper_follows_its_measured_curves(simulate, shared, name, rate, within):
    """A known miss: the law was fitted with a Taylor factor that is 5 % too low in 3D."""
    strain, stress = np.loadtxt(shared / "samples/impala" / name).T
    strain, stress = strain[strain >= 0.05], stress[strain >= 0.05]
    misses = compressed(simulate, "copper", rate, strain, count=100) / stress - 1
    print(f"{name}: from {misses.min():+.1%} to {misses.max():+.1%}, mean {misses.mean():+.1%}")
    # The curve that was held out need only be nearer than a law with no effect of the rate.
    slow = np.interp(strain, *np.loadtxt(shared / "samples/impala/CuRT10-3.SRC.txt").T)
    assert np.abs(misses).max() < (within or np.abs(slow / stress - 1).max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "first", "gain", "power"),
    [("nickel", 140, 46, 0.53), ("austenitic_steel", 340, 43, 0.35)],
)
def test_a_polycrystal_follows_steinbergs_curve(simulate, preset, first, gain, power):
    strain = np.linspace(0.05, 0.6, 12)
    stress = compressed(simulate, preset, 1e-3, strain, count=50, across=8)
    plastic = strain - stress / 200e3
    misses = stress / (first * (1 + gain * plastic) ** power) - 1
    print(f"{preset}: from {misses.min():+.1%} to {misses.max():+.1%}")
    assert np.abs(misses).max() < 0.07
