import numpy as np
import pytest

from cosskwc_fenicsx import Case
from cosskwc_fenicsx.boundaries.kwc.calibration.block import kept_from
from cosskwc_fenicsx.boundaries.kwc.calibration.unfinished_case import load_unfinished_case
from cosskwc_fenicsx.calibration import boundary_properties
from cosskwc_fenicsx.case.material.cubic_metals import CUBIC_METALS
from cosskwc_fenicsx.case.material.presets import PRESETS
from cosskwc_fenicsx.checks.loads import load_warnings, remedy_under_load
from cosskwc_fenicsx.checks.presets import preset_warnings

SLIP = {"viscous_stress": "1 MPa", "exponent": 10, "storage": 0, "interaction": 1}
SLIP["annihilation_distance"] = "1 nm"


def case_of(*stages, **material):
    return Case(
        mesh={"size": ["4 um", "4 um"], "cells": [4, 4], "periodic": [True, True]},
        microstructure={"type": "single_crystal"},
        strain="small",
        material={"preset": "copper", **material},
        stage=[{"duration": "1 s", **stage} for stage in stages or [{}]],
    )


@pytest.mark.parametrize("name", CUBIC_METALS)
def test_a_preset_gives_both_models_its_energy(name):
    kwc = case_of(preset=name)
    vector = case_of(preset=name, boundary={"model": "vector", "width": "1 um"})
    energy = boundary_properties(kwc.material, "15 deg")["energy_J_per_m2"]
    assert energy == pytest.approx(vector.material.boundary.energy, rel=0.01)
    assert kwc.material.plasticity is None and not list(preset_warnings(kwc))
    slip = case_of(preset=name, plasticity=SLIP).material.plasticity
    expected = {"ferrite": (24, 50e6), "beta_titanium": (24, 0)}.get(name, (12, 0))
    assert (len(slip.schmid), slip.slip_law.friction_stress) == expected


def test_another_metals_constants_under_a_preset_are_noticed():
    aluminium = PRESETS["aluminium"]["elasticity"]
    for case in (case_of(elasticity=aluminium), case_of({"material": {"elasticity": aluminium}})):
        assert case.material_in(0).dislocations.shear_modulus == pytest.approx(26.2e9, rel=2e-3)
        assert not list(preset_warnings(case))
    eye = np.eye(3)
    stiffness = 20 * np.einsum("ik,jl->ijkl", eye, eye) + 6 * np.einsum("il,jk->ijkl", eye, eye)
    stiffness += 50 * np.einsum("ij,kl->ijkl", eye, eye)
    rows = [[f"{entry} GPa" for entry in row] for row in stiffness.reshape(9, 9)]
    (warning,) = preset_warnings(case_of(elasticity={"stiffness": rows}))
    assert "material.dislocations.shear_modulus is still the copper" in warning
    assert "give 13 GPa" in warning and "burgers_vector" in warning
    own = {"shear_modulus": "26 GPa"}
    assert not list(preset_warnings(case_of(elasticity={"stiffness": rows}, dislocations=own)))


def test_loads_beyond_the_theory_are_named():
    def warnings(material=None, **stage):
        return list(load_warnings(case_of(stage, **material or {})))

    (warning,) = warnings(displacement_gradient=[[1.01, 0], [0, 1]])
    assert "stage[1].displacement_gradient" in warning and "deformation gradient F" in warning
    table = {"times": ["0 s", "1 s"], "values": [np.eye(2).tolist(), [[1.01, 0], [0, 1]]]}
    assert warnings(displacement_gradient=table) == [warning]
    assert "strain_rate: a strain or turn of 50%" in warnings(strain_rate={"11": "0.5 1/s"})[0]
    shear = [[0, 0.2], [0, 0]]
    assert "deformation gradient" not in warnings(displacement_gradient=shear)[0]
    assert 'strain = "finite"' in warnings({"plasticity": SLIP}, displacement_gradient=shear)[0]
    assert not warnings({"plasticity": SLIP}, displacement_gradient=[[0, 0.09], [0, 0]])
    assert "mean_stress.12: 50 GPa" in warnings(mean_stress={"12": "50 GPa"})[0]


def test_a_collapse_under_a_stress_names_the_stress():
    def remedy(stress, *later, **material):
        case = case_of({"mean_stress": {"12": stress}}, *later, **material)
        return remedy_under_load(case, len(later), "refine")

    assert "refine" not in remedy("50 GPa") and "stage[1].mean_stress.12" in remedy("50 GPa", {})
    assert "0.3 GPa" in remedy("300 MPa", plasticity=SLIP)
    assert remedy("300 MPa") == remedy("0 MPa", plasticity=SLIP) == "refine"


def test_a_case_to_calibrate_needs_none_of_what_is_to_be_found(tmp_path):
    (tmp_path / "a.toml").write_text("""
mesh.size = ["20 um", "20 um"]
microstructure = { type = "voronoi", count = 4 }
[material]
symmetry = "cubic"
elasticity = { c11 = "107 GPa", c12 = "61 GPa", c44 = "28 GPa" }
dislocations = { burgers_vector = "0.286 nm", shear_modulus = "26 GPa", recovery = 100 }
""")
    case = load_unfinished_case(tmp_path / "a.toml")
    assert case.domain.grains.count == 4
    kept = kept_from(case.material)  # none of the stand-ins may reach the result
    assert kept.keys() == {"symmetry", "elasticity", "dislocations"}
    assert "recovery_length" not in kept["dislocations"]
    assert "coupling_modulus" not in kept["elasticity"]
