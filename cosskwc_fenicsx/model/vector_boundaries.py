"""The potentials of the vector model, in its own units of length a and energy density f0.

The vector follows Kobayashi, Warren and Carter (1998), and the singular modulus Henry, Mellenthin
and Plapp (2012). Their combination, and its form in space, are this project's.
"""

from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from cosskwc_fenicsx.model.order import Order

# The disorder below which a lattice is as stiff as a perfect one.
_PERFECT = 0.02
# A lattice that turns by less than this within a few widths is bent, and holds no boundary.
LEAST_BOUNDARY_ANGLE = np.radians(2)
_LEAST_RECOVERING_ANGLE = np.radians(4.5)
# α: a short boundary's excess tension over its softening, and over the share of a correction that
# arrives at such a distance. See scripts/junction_constants.py. Above 1 it would undo the profiles.
_TENSION_PER_SOFTENING = 0.7


def well(disorder_squared: Expr) -> Expr:
    """u²/8, the energy of the disorder u, which is 0 in a perfect crystal and 1 at Z = 0."""
    return disorder_squared / 8


def turn_modulus(disorder_squared: Expr) -> Expr:
    """k = (u² + 0.02²)^(-3/2). It keeps boundaries thin, and grains straight and still."""
    return (disorder_squared + _PERFECT**2) ** -1.5


def smooth_crystallinity(disorder_squared: Expr) -> Expr:
    """η for an energy to depend on. The true one has no derivative at 0, and a cusp at 1."""
    disorder = disorder_squared / ufl.sqrt(disorder_squared + _PERFECT**2)
    return ufl.sqrt(ufl.max_value(1 - disorder, _PERFECT**2))


def distortion_energy(change: Expr) -> Expr:
    """|∂Z|²/2, the part of the gradient energy that any change ∂Z along one direction has."""
    return ufl.dot(change, change) / 2


def turn_energy(order: Order, z: Expr, change: Expr, modulus: Expr) -> Expr:
    """k Σ_a (t_a·∂Z)²/2, where a turn of the lattice about the axis a moves Z along t_a."""
    turn = order.turns(z) * change
    return modulus * ufl.dot(turn, turn) / 2


def dissipation_potential(order: Order, z: Expr, rate: Expr, modulus: Expr) -> Expr:
    """Ω = [|Ż|² + k Σ_a (t_a·Ż)²]/2, the gradient energy with the rate for the gradient.

    A boundary's drag is then its energy, whatever its misorientation, and a factor on the rate can
    give it any mobility.
    """
    return distortion_energy(rate) + turn_energy(order, z, rate, modulus)


def pinning_potential(order: Order, z: Expr, rate: Expr, modulus: Expr, slope: Expr) -> Expr:
    """What fine particles add to that, per unit of their pressure over the boundary's energy.

    `slope` is the root of twice the gradient energy. Over a travelling boundary this sums to its
    energy times its speed, as dry friction does.
    """
    return slope * ufl.sqrt(2 * dissipation_potential(order, z, rate, modulus))


def step_bending_energy(modulus: Expr, turn_gradient: Expr) -> Expr:
    """What a mechanical step's turn of the lattice adds to the boundary energy, to second order.

    The first order is the work of the torques at the step's start.
    """
    return modulus * ufl.inner(turn_gradient, turn_gradient) / 2


# The rest act on values that a step holds fixed, as arrays.


def flow_speed(mobility: Any, energy: Any) -> Any:
    """s = M γ, the factor on the rate that gives a boundary of the energy γ the mobility M."""
    return mobility * energy


def lawful_energy(angle: Any, intrinsic: Any, asked: Any) -> Any:
    """The walls into which a bent grain breaks keep their own energy, whatever the law."""
    share = np.clip(2 * angle / LEAST_BOUNDARY_ANGLE - 1, 0, 1)
    return intrinsic + share * (asked - intrinsic)


def softening(energy: Any, drag_trace: Any) -> Any:
    """p, the well less the gradient energy. Across a boundary it sums to nothing, unless the
    junctions at its ends are within two widths of each other."""
    return energy - drag_trace


def junction_force(energy: Any, drag: Any, factor_gradient: Any, softening_gradient: Any) -> Any:
    """T·∇e - α ∇(e p), with Eshelby's tensor T = ψ I - G. The first axes are those of space.

    A factor e on the speed gives a boundary the pressure of e times its energy. Summed over a
    junction, the first term is the force that it still lacks. The second sums to nothing at a lone
    junction, and takes off the excess tension of a short boundary.
    """
    eshelby = energy * factor_gradient - np.einsum("ij...,j...->i...", drag, factor_gradient)
    return eshelby - _TENSION_PER_SOFTENING * softening_gradient


def junction_overlap(is_spatial: bool) -> float:
    """The length, in widths, that each boundary's drag loses by merging into a junction.

    It is the mean over junctions at rest, of random crystals. Left out, small grains shrink too
    fast by twice this over the length of their sides.
    """
    return 0.17 if is_spatial else 0.3


def dislocation_energy(density: Any, factor: float, shear_modulus: float, burgers: float) -> Any:
    """ψ = α μ b² ρ, for the total density ρ and the `factor` α."""
    return factor * shear_modulus * burgers**2 * density


def zener_curvature(volume_fraction: float, radius: float) -> float:
    """Zener's pressure P = 3 f γ / 2 r of spheres, over the boundary's energy γ. Smith (1948)."""
    return 1.5 * volume_fraction / radius


def drift_velocity(mobility: Any, stored_energy_ahead: Any) -> Any:
    """v = M Δψ, at which a boundary's drag takes up the stored energy Δψ that it sweeps out.

    The dissipation potential acts on the rate that an observer sees who moves at that velocity.
    """
    return mobility * stored_energy_ahead


def crystallinity(disorder: Any) -> Any:
    """η."""
    return np.sqrt(1 - disorder)


def surviving_fraction(recovery: float, jump: Any, disorder_squared: Any) -> Any:
    """The paper's rule dρ = -ρ C_D <dη>, from a passing boundary's middle to half of its disorder.

    `jump` is the angle between the point's old crystal and its new one. The walls into which a bent
    grain breaks have small ones, and recover nothing.
    """
    disorder = np.sqrt(np.minimum(disorder_squared, 1))
    rise = crystallinity(disorder / 2) - crystallinity(disorder)
    return np.exp(-recovery * rise * (jump > _LEAST_RECOVERING_ANGLE))


def is_swept(from_own: Any, to_claimant: Any, is_same_grain: Any, own_survives: Any) -> Any:
    """The rule for a node whose Z has left its own crystal's, by distances in radians.

    It passes to the crystal that it is nearer to, or to any if its own is gone from both sides of
    the boundary. Another part of its own grain must be clearly nearer.
    """
    return (to_claimant < from_own - is_same_grain * LEAST_BOUNDARY_ANGLE) | ~own_survives
