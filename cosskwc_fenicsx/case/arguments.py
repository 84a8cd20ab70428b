"""Quantities that users give as the arguments of a function or a command, outside any case."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from cosskwc_fenicsx.case.material.materials import stored_energy_of
from cosskwc_fenicsx.case.quantities import parse_quantity
from cosskwc_fenicsx.runtime.errors import InputError

if TYPE_CHECKING:
    from cosskwc_fenicsx.case.material.materials import BaseMaterial

_SMALLEST_ANGLE_DEG = 0.01


def read(name: str, text: object, unit: str, *, may_be_zero: bool = False) -> float:
    """The positive value of a number with a unit, in SI."""
    try:
        value = parse_quantity(text, unit)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if value < 0 or (value == 0 and not may_be_zero):
        raise InputError(f'{name}: "{text}" must be {"0 or more" if may_be_zero else "above 0"}')
    if value and not 1e-40 < value < 1e40:
        raise InputError(f'{name}: "{text}" is out of range')
    return value


def read_angle(name: str, text: object, *, may_be_zero: bool = False) -> float:
    angle = read(name, text, "rad", may_be_zero=may_be_zero)
    if angle and not _SMALLEST_ANGLE_DEG <= round(math.degrees(angle), 9) <= 180:
        raise InputError(f'{name}: "{text}" must be between {_SMALLEST_ANGLE_DEG} and 180 deg')
    return angle


def read_range(name: str, texts: tuple[str, str]) -> tuple[float, float]:
    """The smallest angle, which may be 0, and the largest."""
    if isinstance(texts, str) or len(texts) != 2:
        raise InputError(f"{name}: expected two angles, the smallest and the largest")
    smallest, largest = sorted(read_angle(name, text, may_be_zero=True) for text in texts)
    if largest == 0:
        raise InputError(f"{name}: the largest angle must be above 0")
    return smallest, largest


def read_stored_energy(
    material: BaseMaterial, stored_energy: str | None, dislocation_density: str | None
) -> float | None:
    """In J/m^3, from whichever of the two is given."""
    if dislocation_density is None:
        if stored_energy is None:
            return None
        return read("stored energy", stored_energy, "J/m^3", may_be_zero=True)
    if stored_energy is not None:
        raise InputError("give a stored energy or a dislocation density, not both")
    density = read("dislocation density", dislocation_density, "m^-2", may_be_zero=True)
    return stored_energy_of(material, density)
