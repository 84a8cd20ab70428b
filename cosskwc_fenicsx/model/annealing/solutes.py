"""The drag of atoms in solution on a slow boundary, after Cahn (1962), in SI units."""

import math

from scipy.constants import Avogadro, gas_constant

_HALF_WIDTH = 0.5e-9  # of a boundary's well
_MOLAR_VOLUME = Avogadro * 1.3e-29  # the presets' metals are within a quarter of it
_MOST = 300.0  # in an exponent; more would overflow


def solute_drag(binding: float, diffusivity: float, activation: float, temperature: float) -> float:
    """Cahn's drag per speed and atomic fraction, 4 δ (RT)² (sinh x - x)/(V E D), x = E/RT.

    E is the molar `binding` energy, and D = `diffusivity` exp(-`activation`/RT). δ is the
    boundary's half-width, and V the molar volume.

    Example:
        >>> from cosskwc_fenicsx.model.annealing.solutes import solute_drag
        >>> cool, hot = (solute_drag(10e3, 1e-4, 120e3, kelvin) for kelvin in (500, 600))
        >>> cool > 100 * hot
        True
    """
    heat = gas_constant * temperature
    depth, barrier = (min(energy / heat, _MOST) for energy in (binding, activation))
    trapped = 4 * _HALF_WIDTH * heat**2 * (math.sinh(depth) - depth)
    return trapped * math.exp(barrier) / (_MOLAR_VOLUME * binding * diffusivity)
