"""What a material's parameters mean for a boundary of a given misorientation."""

from __future__ import annotations

import math
from collections.abc import Sequence

from cosskwc_fenicsx.boundaries.theories import theory_of
from cosskwc_fenicsx.case.arguments import read, read_angle, read_stored_energy
from cosskwc_fenicsx.case.material.materials import BaseMaterial
from cosskwc_fenicsx.case.section import KeyProblem
from cosskwc_fenicsx.case.stages.consistency import check_temperature
from cosskwc_fenicsx.runtime.errors import InputError


def boundary_properties(
    material: BaseMaterial,
    misorientation: str,
    *,
    stored_energy: str | None = None,
    dislocation_density: str | None = None,
    temperature: str | None = None,
    cell_size: str | None = None,
    axis: Sequence[float] | None = None,
) -> dict[str, float]:
    """The properties of a flat boundary, under keys that end in their units.

    Quantities carry units, as in "15 deg".

    Args:
        material: A case's.
        misorientation: The boundary's angle.
        stored_energy: That of the grain ahead. It adds the velocity.
        dislocation_density: In place of the stored energy.
        temperature: For the Arrhenius law.
        cell_size: That of the mesh to be used, which has a small effect on the drag of the paper's
            model. Left out, the size that linear elements need.
        axis: That of the misorientation, in the crystal frame. It matters to the vector model with
            spatial kinematics, which otherwise gives means over the axes.
    """
    angle = read_angle("misorientation", misorientation)
    stored = read_stored_energy(material, stored_energy, dislocation_density)
    kelvin = None if temperature is None else read("temperature", temperature, "K")
    slowdown = _slowdown(material, kelvin)
    cell = None if cell_size is None else read("cell size", cell_size, "m")
    if axis is not None and not (len(axis) == 3 and 0 < math.hypot(*axis) < math.inf):
        raise InputError("axis: expected three finite numbers that are not all 0")
    theory = theory_of(material)
    properties = {"misorientation_deg": round(math.degrees(angle), 10)}
    properties |= theory.properties(material, angle, stored, cell, axis)
    properties["misorientation_limit_deg"] = math.degrees(theory.misorientation_limit(material))
    properties["viscous_drag_Pa_s_per_m"] *= slowdown
    properties["mobility_m4_per_J_s"] /= slowdown
    if kelvin is not None:
        properties["temperature_K"] = kelvin
    if stored is not None:
        properties["stored_energy_J_per_m3"] = stored
        properties["bulk_eta"] = properties.pop("bulk_eta")
        properties["velocity_m_per_s"] = properties.pop("velocity_m_per_s") / slowdown
    return {key: float(value) for key, value in properties.items()}


def _slowdown(material: BaseMaterial, temperature: float | None) -> float:
    if temperature is not None:
        if not material.mobility.activation_energy:
            raise InputError(
                "temperature: it has no effect, as material.mobility.activation_energy is not set"
            )
        try:
            check_temperature(temperature, material.mobility)
        except KeyProblem as problem:
            raise InputError(str(problem)) from None
    return material.mobility.slowdown(temperature)
