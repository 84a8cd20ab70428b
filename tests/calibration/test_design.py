import re
import tomllib

import numpy as np
import pytest

from cosskwc_fenicsx import Case, InputError
from cosskwc_fenicsx.boundaries.kwc.calibration.energy_table import read_energy_table
from cosskwc_fenicsx.calibration import boundary_properties, calibrate
from cosskwc_fenicsx.case.material.materials import KwcMaterial

ENERGY = {"energy": "0.5 J/m^2", "width": "1 um"}


def reloaded(calibration):
    return KwcMaterial.model_validate(tomllib.loads(calibration.to_toml())["material"])


@pytest.mark.parametrize(("width", "largest"), [(1e-7, 15), (1e-6, 45), (1e-5, 62.8)])
def test_the_printed_block_gives_what_was_asked(width, largest):
    material = reloaded(
        calibrate(
            energy="625 mJ/m^2",
            width=f"{width} m",
            mobility="3e-14 m^4/(J s)",
            misorientations=("2 deg", f"{largest} deg"),
        )
    )
    found = boundary_properties(material, "15 deg")
    assert found["energy_J_per_m2"] == pytest.approx(0.625, rel=1e-3)
    assert found["width_m"] / width == pytest.approx(1, rel=1e-3)
    assert found["mobility_m4_per_J_s"] / 3e-14 == pytest.approx(1, rel=5e-3)
    assert boundary_properties(material, f"{largest} deg")["eta_min"] > 0.24


def test_the_dimensionless_problem_is_the_same_at_any_width():
    def groups(width):
        m = calibrate(energy="0.5 J/m^2", width=width).material
        lengths = (
            m.boundary.gamma,
            m.mobility.mu_p,
            m.mobility.c_star,
            m.dislocations.recovery_length,
        )
        return [*np.divide(lengths, m.boundary.a), m.elasticity.coupling_modulus / m.boundary.f0]

    assert groups("100 nm") == pytest.approx(groups("10 um"), rel=1e-3)


def test_a_table_is_fitted_by_a_polynomial():
    table = [(5, 0.28), (10, 0.43), (20, 0.6), (30, 0.7), (45, 0.76)]
    calibration = calibrate(
        energy_table=[(f"{angle} deg", f"{energy} J/m^2") for angle, energy in table],
        width="1 um",
        misorientations=("5 deg", "45 deg"),
    )
    material = reloaded(calibration)
    for angle, energy in table:
        found = boundary_properties(material, f"{angle} deg")
        assert found["energy_J_per_m2"] == pytest.approx(energy, rel=0.02)
        assert found["eta_min"] > 0.1


@pytest.mark.slow
def test_a_table_with_a_dip_is_refused_with_one_that_fits():
    table = [("5 deg", "0.3 J/m^2"), ("20 deg", "0.8 J/m^2"), ("37 deg", "0.5 J/m^2")]
    request = {"width": "1 um", "misorientations": ("5 deg", "37 deg")}
    with pytest.raises(InputError, match="no dips") as refusal:
        calibrate(energy_table=table, **request)
    nearest = [row.split(", ") for row in str(refusal.value).split("table is: ")[1].split("; ")]
    assert calibrate(energy_table=nearest, **request).material.boundary.g


def test_too_much_stored_energy_is_refused_with_the_widths_that_bear_it():
    request = {"energy": "0.5 J/m^2", "dislocation_density": "1e15 m^-2", "velocity": "1 nm/s"}
    request["misorientations"] = ("15 deg", "45 deg")
    with pytest.raises(InputError, match="do not stay crystalline") as refusal:
        calibrate(width="10 um", **request)
    widest, comfortable = re.findall(r"(?:possible is|width of) ([\d.]+ um)", str(refusal.value))
    assert "eta in the grains falls to 0.50" in calibrate(width=widest, **request).warnings[0]
    assert calibrate(width=comfortable, **request).warnings == []


def test_a_case_supplies_its_constants_and_its_angles(bicrystal):
    elastic = {"youngs_modulus": "200 GPa", "poissons_ratio": 0.3}
    material = {
        "preset": "copper",
        "elasticity": elastic,
        "plasticity": {
            "slip_systems": "fcc",
            "viscous_stress": "10 MPa",
            "exponent": 5,
            "storage": 0.05,
            "annihilation_distance": "0.5 nm",
            "interaction": 0.12,
        },
    }
    case = bicrystal("50 deg", material=material)
    calibrated = reloaded(calibrate(**ENERGY, case=case))
    assert calibrated.elasticity.c44 == case.material.elasticity.c44
    assert calibrated.dislocations.shear_modulus == case.material.dislocations.shear_modulus
    assert len(calibrated.plasticity.schmid) == 12
    assert boundary_properties(calibrated, "40 deg")["eta_min"] == pytest.approx(0.25, abs=1e-3)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"width": "1 um"}, "either an energy"),
        (ENERGY | {"width": "1"}, "width: .* has no unit"),
        (ENERGY | {"width": "1e-9 nm"}, "unusable value"),
        (ENERGY | {"energy": "-1 J/m^2"}, "must be above 0"),
        (ENERGY | {"reference_angle": "200 deg"}, "between 0.01 and 180"),
        (ENERGY | {"velocity": "1 nm/s"}, "that drove it"),
        (ENERGY | {"velocity": "1 nm/s", "mobility": "1 m^4/(J s)"}, "not both"),
        (ENERGY | {"activation_energy": "1 eV"}, "temperature of the measurement"),
    ],
)
def test_bad_requests_are_refused(request_, message):
    with pytest.raises(InputError, match=message):
        calibrate(**request_)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("misorientation_deg,energy_J_per_m2\n0,0\n10,0.4\n5,0.25\n", "utf-8"),
        ("Winkel (°);Energie (mJ/m²)\r\n5,0;250\r\n10;400,0\r\n", "cp1252"),
        ("# measured\nangle, deg\tenergy, J/m2\n5\t0.25\n\n10\t0.4", "utf-16"),
        ("5 deg, 250 mJ/m^2\n10°, 0.4 J/m^2\n", "utf-8-sig"),
        ("deg J/m^2\n5 0.25\n10 0.4\n", "ascii"),
    ],
)
def test_tables_are_read_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    angles, energies = read_energy_table(tmp_path / "t.csv")
    assert (list(np.degrees(angles)), list(energies)) == (pytest.approx([5, 10]), [0.25, 0.4])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5,0.25\n10,0.4", "line 1: the first row has no unit"),
        ("deg,J/m^2\n5,0.25\n10", "line 3: expected 2 columns"),
        ("deg,J/m^2\n5,0.25\n10,nan", "line 3"),
        ("deg,J/cm^2\n5,0.25\n10,0.4", "in J/m.2 or mJ"),
        ("deg,J/m^2\n5,0.25", "2 to 200 different angles"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_energy_table(tmp_path / "t.csv")


def test_a_polycrystal_that_names_no_model_is_calibrated_for_the_papers():
    case = Case(
        mesh={"size": ["40 um"] * 2, "cells": [8, 8]},
        microstructure={"type": "voronoi", "count": 4},
        material={"preset": "copper"},
        stage=[{"type": "relax"}],
    )
    calibrated = case.updated({"material": calibrate(**ENERGY, case=case).table})
    assert (case.material.boundary_model, calibrated.material.boundary_model) == ("vector", "kwc")
