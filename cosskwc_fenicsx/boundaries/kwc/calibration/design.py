"""From measured boundary properties to model parameters.

The shape fixes the ratios of a, s and epsilon; the width then fixes their size, the energy f0,
and the mobility or velocity the time scale. No step disturbs the ones before it.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cosskwc_fenicsx.boundaries.kwc.calibration import shapes
from cosskwc_fenicsx.boundaries.kwc.calibration.block import (
    Calibration,
    Table,
    kept_from,
    resolved,
    scaled_table,
)
from cosskwc_fenicsx.boundaries.kwc.calibration.energy_table import EnergyTable, read_energy_table
from cosskwc_fenicsx.boundaries.kwc.flat.first_integral import Array
from cosskwc_fenicsx.boundaries.kwc.flat.flat_boundary import flat_boundary
from cosskwc_fenicsx.boundaries.kwc.flat.mobility import CRYSTALLINE_LOAD, mobility
from cosskwc_fenicsx.boundaries.kwc.flat.properties import describe
from cosskwc_fenicsx.boundaries.kwc.flat.travelling_wave import NoSteadyMotion, migration_velocity
from cosskwc_fenicsx.boundaries.survey import survey
from cosskwc_fenicsx.case.arguments import read, read_angle, read_range, read_stored_energy
from cosskwc_fenicsx.case.case import Case
from cosskwc_fenicsx.case.material.materials import BaseMaterial, KwcMaterial
from cosskwc_fenicsx.case.merging import merged
from cosskwc_fenicsx.runtime.errors import InputError
from cosskwc_fenicsx.runtime.quantity_text import angle_text, length_text, rounded_down

_CUBIC_RANGE = (math.radians(5), math.radians(62.8))
_LARGEST_LOAD = 0.5  # stored energy over f0: past it a grain is nearer disorder than order
_WORST_FIT = 0.05


@dataclass(frozen=True)
class _Energies:
    """What is asked of the energy, the shape that delivers it, and f0 a."""

    angles: Array
    values: Array
    shape: shapes.Shape
    scale: float


def calibrate(
    *,
    width: str,
    energy: str | None = None,
    energy_table: EnergyTable | None = None,
    read_shockley: bool = False,
    reference_angle: str = "15 deg",
    misorientations: tuple[str, str] | None = None,
    mobility: str | None = None,
    velocity: str | None = None,
    stored_energy: str | None = None,
    dislocation_density: str | None = None,
    temperature: str | None = None,
    activation_energy: str | None = None,
    case: Case | None = None,
) -> Calibration:
    """Find the parameters for which a boundary at `reference_angle` has the given properties.

    Quantities carry units, as in "0.5 J/m^2".

    Args:
        width: That of the boundary's core.
        energy: That of the boundary.
        energy_table: Energies against the angle, in place of `energy`.
        read_shockley: Whether the energy follows that law, with its peak at the reference angle.
        reference_angle: Where the width, energy and speed hold.
        misorientations: The least and the largest angle to serve.
        mobility: The velocity over the capillary pressure.
        velocity: In place of the mobility, one measured under a stored energy.
        stored_energy: That which drove the velocity.
        dislocation_density: In place of the stored energy.
        temperature: That of the measurement.
        activation_energy: Of the Arrhenius law about that temperature.
        case: It supplies the elastic, dislocation and slip constants in place of copper's, and
            the default range of misorientations.

    Returns:
        Its `table` is the `material` of a `Case`, and `to_toml()` gives that as text.

    Raises:
        InputError: If the model cannot have these properties.
    """
    core, reference = read("width", width, "m"), read_angle("reference angle", reference_angle)
    if case is not None and not isinstance(case.material, KwcMaterial):
        case = _under_the_papers_model(case)
    base = kept_from(case.material) if case else {"preset": "copper"}
    constants = case.material if case else resolved(base)
    driving = read_stored_energy(constants, stored_energy, dislocation_density)
    speed = _read_speed(constants, mobility, velocity, driving)
    arrhenius = _read_arrhenius(temperature, activation_energy)
    span, stored = _CUBIC_RANGE, driving or 0.0
    if case is not None:
        found = survey(case)
        span, stored = found.usual_range() or span, max(stored, found.stored_energy(constants))
    if misorientations is not None:
        span = read_range("range of misorientations", misorientations)
    # No parameters keep a boundary distinct down to 0 deg.
    smallest, largest = min(span[0] or math.radians(1), reference), max(span[1], reference)

    asked = _fit_energies(energy, energy_table, read_shockley, reference, largest)
    smallest, largest = min(smallest, asked.angles[0]), max(largest, asked.angles[-1])
    profile = asked.shape.profile(reference)
    if profile is None:
        raise InputError(f"the fit has no boundary at {reference_angle}; choose a table's angle")
    a = core / (2 * profile.half_width)
    f0 = asked.scale / a
    warnings = _check_crystallinity(stored / f0, core)
    table = scaled_table(base, asked.shape, f0, a, (smallest, reference))

    material = resolved(table)
    samples = [flat_boundary(material, x) for x in np.geomspace(smallest, largest, 24)]
    cells = {degree: min(each.cell_size(degree, driving) for each in samples) for degree in (1, 2)}
    time_scale = _time_scale(material, reference, cells[1], speed, driving, velocity is not None)
    table = merged(table, {"mobility": {"time_scale": f"{time_scale:.5g} s", **arrhenius}})
    material = resolved(table)
    notes = describe(material, (smallest, reference, largest), cells, driving)
    if len(asked.angles) > 1:
        misfit = np.abs(asked.scale * asked.shape.energies(asked.angles) / asked.values - 1).max()
        ends = " to ".join(angle_text(x) for x in asked.angles[[0, -1]])
        notes.append(f"From {ends} the energy is within {misfit:.1%} of that asked.")
    if speed is None:
        notes.append("No mobility or velocity was given, so the time scale is arbitrary.")
    return Calibration(table, material, cells, notes, warnings)


def _read_speed(
    material: BaseMaterial, mobility: str | None, velocity: str | None, driving: float | None
) -> float | None:
    if velocity is None:
        return None if mobility is None else read("mobility", mobility, "m^4/(J s)")
    if mobility is not None:
        raise InputError("give a mobility or a velocity, not both: either sets the one time scale")
    if not driving:
        raise InputError("velocity: give the stored energy or dislocation density that drove it")
    if material.dislocations.recovery == 0:
        raise InputError(
            "velocity: stored energy moves no boundary while material.dislocations.recovery is 0; "
            "raise it, or give a mobility"
        )
    return read("velocity", velocity, "m/s")


def _read_arrhenius(temperature: str | None, activation_energy: str | None) -> Table:
    table = {}
    if temperature is not None:
        table["reference_temperature"] = f"{read('temperature', temperature, 'K'):.8g} K"
    if activation_energy is not None:
        if temperature is None:
            raise InputError("activation energy: give the temperature of the measurement too")
        molar = read("activation energy", activation_energy, "J/mol", may_be_zero=True)
        table["activation_energy"] = f"{molar / 1000:.8g} kJ/mol"
    return table


def _fit_energies(
    energy: str | None, table: EnergyTable | None, cusp: bool, reference: float, largest: float
) -> _Energies:
    if (energy is None) == (table is None):
        raise InputError("give either an energy at the reference angle or a table of energies")
    if table is None:
        value = read("energy", energy, "J/m^2")
        if cusp:
            shape = shapes.read_shockley_shape(reference, largest)
            angles = reference * shapes.READ_SHOCKLEY_SAMPLES
        else:
            shape, angles = shapes.default_shape(largest), np.array([reference])
        values = value * shapes.read_shockley_curve(angles, reference)
        return _Energies(angles, values, shape, value / shape.energies(angles)[-1])
    if cusp:
        raise InputError("the Read-Shockley curve takes one energy, its peak value, not a table")
    angles, values = read_energy_table(table)
    shape = shapes.fitted_shape(angles, values, max(largest, angles[-1]))
    model = shape.energies(angles)
    scale = float(np.exp(np.mean(np.log(values / model))))
    misfit = np.abs(scale * model / values - 1)
    if misfit.max() > _WORST_FIT:
        nearest = "; ".join(
            f"{angle_text(x)}, {y:.3g} J/m^2" for x, y in zip(angles, scale * model, strict=True)
        )
        raise InputError(
            f"no g fits the table within {_WORST_FIT:.0%}: the best is {misfit.max():.0%} off at "
            f"{angle_text(angles[misfit.argmax()])}. The model's energy rises with the angle, ever "
            f"more slowly, and has no dips or plateau. The nearest possible table is: {nearest}"
        )
    return _Energies(angles, values, shape, scale)


def _check_crystallinity(load: float, width: float) -> list[str]:
    """f0 goes as one over the width, so the cure is a narrower boundary."""
    if load <= CRYSTALLINE_LOAD:
        return []
    cause = (
        f"the stored energy is {load:.3g} f0, so eta in the grains falls to {max(1 - load, 0):.2f}"
    )
    advice = (
        f"A width of {length_text(rounded_down(width * CRYSTALLINE_LOAD / load))} keeps eta above "
        f"{1 - CRYSTALLINE_LOAD:g}"
    )
    if load > _LARGEST_LOAD:
        raise InputError(
            f"width: at {length_text(width)} {cause} and they do not stay crystalline. The widest "
            f"possible is {length_text(rounded_down(width * _LARGEST_LOAD / load))}. {advice}"
        )
    return [f"{cause}. {advice}."]


def _time_scale(
    material: KwcMaterial,
    angle: float,
    cell_size: float,
    speed: float | None,
    driving: float | None,
    is_velocity: bool,
) -> float:
    """`material` has a time scale of 1 s, and every rate goes as its inverse."""
    if speed is None:
        return 1.0
    boundary = flat_boundary(material, angle)
    if not (is_velocity and driving):
        return mobility(material, boundary, cell_size) / speed
    try:
        return migration_velocity(material, boundary, driving, cell_size) / speed
    except NoSteadyMotion as failure:
        widest = rounded_down(0.9 * boundary.width * max(failure.reached / driving, 1e-3))
        raise InputError(f"width: {failure}, as at {length_text(widest)}") from None


def _under_the_papers_model(case: Case) -> Case:
    """If the case leaves its model open, as the calibrated keys will then decide it."""
    if not case.is_finite and any(each.key == "material.boundary.model" for each in case.choices):
        with suppress(InputError):
            return case.updated({"material": {"boundary": {"model": "kwc"}}})
    raise InputError(
        f'{case.source or "case"}: the "{case.material.boundary_model}" model needs no '
        "calibration; give material.boundary.energy and width, and material.mobility.high_angle"
    )
