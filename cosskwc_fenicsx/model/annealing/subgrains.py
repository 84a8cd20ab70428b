"""The rules of subgrains, and of the nuclei that they become. They act on arrays in SI units.

Slip makes the walls, and heat coarsens the subgrains between them. One can grow into its
surroundings if its radius exceeds 2γ/ψ, for a boundary energy γ and their stored energy ψ, and if
it has a high-angle boundary: the criterion of Bailey and Hirsch (1962). Both the radii and the
walls' angles have Rayleigh's distribution.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

HIGH_ANGLE = np.radians(15)
_LEAST_ANGLE = np.radians(2)  # of a subgrain's wall. Cells with lower ones are mere tangles.
SLIDING_TURN = np.radians(30)  # of a bulge in hot deformation, as its boundary slides
_LARGEST_TURN = np.radians(45)  # of the zone about a particle
_ZONE = 3.0  # in particle radii: that of a nucleus which has consumed the zone
_TINY = 1e-30
_LEAST_SLIP = 0.04  # of junctions, that makes any cells: a strain of about 1.5 %
REFINING_SLIP = 0.3  # that brings coarsened subgrains back to their size
# The junction slip of metal whose density is given: about that of rolling by half.
WORKED = 2.0
LEAST_JUNCTION_SHARE = 0.1  # of the slip, as even single slip traps some dislocations


class Substructure(NamedTuple):
    """The state of a point. The coarsening is what heat has added to the mean radius squared."""

    energy: Any
    junction_slip: Any
    coarsening: Any = 0.0


class Dispersion(NamedTuple):
    """Particles of one size."""

    fraction: float
    radius: float


def share_above(value: Any, mean: Any) -> Any:
    """Of Rayleigh's distribution."""
    return np.exp(-np.pi / 4 * np.minimum(value / (mean + _TINY), 30) ** 2)


def drawn_above(value: Any, mean: Any, chance: Any) -> Any:
    """A draw from that share. `chance` is from 0 to 1."""
    return np.sqrt(value**2 - 4 / np.pi * mean**2 * np.log(chance))


@dataclass(frozen=True)
class Subgrains:
    """A metal's rules of subgrains and nuclei, with the constants of [material.nucleation].

    Example:
        >>> from cosskwc_fenicsx.model.annealing.subgrains import Subgrains
        >>> rules = Subgrains(0.5, 1.5e-9, 0.0, 17, 0.005, 3e-4, 0.026, 0.09, 0.0)
        >>> print(f"{rules.critical_radius(stored_energy=2e6):.1e}")  # 2γ/ψ, in m
        5.0e-07
    """

    boundary_energy: float
    line_tension: float  # α μ b², the energy that a unit of dislocation density stores
    pinning_pressure: float  # of fine particles, which ψ must first overcome
    subgrain_size: float
    efficiency: float
    renewal_slip: float
    wall_angle: float
    wall_mobility: float
    wall_sites: float

    def mean_radius(self, stored_energy: Any, coarsening: Any = 0.0) -> Any:
        """r̄² = K²/4ρ + the coarsening, for the dislocation density ρ that stores ψ."""
        by_slip = self.subgrain_size**2 / 4 * self.line_tension / (stored_energy + _TINY)
        return np.sqrt(by_slip + coarsening)

    def misorientation(self, own: Substructure) -> Any:
        """The walls' mean: θ₁ J^⅔ from slip. As walls merge, their angles add up at random."""
        growth = self.mean_radius(own.energy, own.coarsening) / self.mean_radius(own.energy)
        return self.wall_angle * np.cbrt(own.junction_slip) ** 2 * np.sqrt(growth)

    def coarsening(self, clock: Any) -> Any:
        """What ∫M dt adds to r̄², under dr̄/dt = s M γ/r̄."""
        return 2 * self.wall_mobility * self.boundary_energy * clock

    def critical_radius(self, stored_energy: Any) -> Any:
        """r_c = 2γ/(ψ - P), under the pinning pressure P."""
        return 2 * self.boundary_energy / np.maximum(stored_energy - self.pinning_pressure, _TINY)

    def bulges(self, own: Substructure, host_energy: Any) -> Any:
        """Per area of a high-angle boundary: the subgrains of one side that can grow across it."""
        radius = self.mean_radius(own.energy, own.coarsening)
        share = share_above(_LEAST_ANGLE, self.misorientation(own)) * share_above(
            self.critical_radius(host_energy), radius
        )
        return self.efficiency * share / (np.pi * radius**2)

    def at_walls(self, own: Substructure) -> Any:
        """Per volume: the subgrains that can grow, and have a high-angle wall of their own."""
        is_mobile = share_above(HIGH_ANGLE, self.misorientation(own))
        area = self.wall_sites * is_mobile / self.mean_radius(own.energy, own.coarsening)
        return area * self.bulges(own, own.energy)

    def at_particles(self, own: Substructure, particles: Dispersion) -> Any:
        """Per volume: one at each particle, if the zone about it is large and turned enough."""
        is_large = zone_radius(particles) > self.critical_radius(own.energy)
        is_turned = zone_turn(own.junction_slip) > HIGH_ANGLE
        return particles.fraction / (4 / 3 * np.pi * particles.radius**3) * is_large * is_turned

    def further(self, now: Any, before: Any, slip: Any, power: float, is_hot: bool) -> Any:
        """The nuclei since the subgrains were last tried, so much slip ago.

        Cold work brings new subgrains. While boundaries move, each site also gets another chance
        with every `renewal_slip`. `power` is what `in_sections` gives.
        """
        now, before = now**power, before**power
        chances = (REFINING_SLIP / self.renewal_slip) ** power if is_hot else 1.0
        return (
            np.maximum(now - before, 0) + np.minimum(before, now) * (1 - unrefined(slip)) * chances
        )


def fed_by(energies: Any, is_hot: bool) -> np.ndarray:
    """The stored energies that drive the bulges of a boundary's two sides, from their own.

    One that sliding has turned can grow into either grain.
    """
    one, other = energies
    return np.array([np.maximum(one, other)] * 2 if is_hot else [other, one])


def has_subgrains(junction_slip: Any) -> Any:
    return junction_slip > _LEAST_SLIP


def unrefined(slip: Any) -> Any:
    """The share of the coarsening that this much slip leaves."""
    return np.exp(-slip / REFINING_SLIP)


def in_sections(dimension: int, of_sites: int) -> float:
    """The power of a density of sites on areas (2) or in volumes (3) that puts them as far apart
    in a sample of this dimension."""
    return (of_sites + dimension - 3) / of_sites


def zone_radius(particles: Dispersion) -> float:
    return _ZONE * particles.radius


def zone_turn(junction_slip: Any) -> Any:
    """The largest rotation about a particle, which cannot follow the shear."""
    return np.minimum(np.arctan(junction_slip), _LARGEST_TURN)
