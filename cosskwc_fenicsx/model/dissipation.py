"""The viscous potentials, their mobility functions, and recovery behind a moving boundary.

Numbers are those of the equations of Ask et al. (2018), and docs/paper/equations.md has the keys.
Vectors are in the crystal frame. Ω^η and Ω^θ appear as their Legendre transforms, in the rates,
because the balance laws need the stress for a given rate.
"""

import ufl
from ufl.core.expr import Expr

from cosskwc_fenicsx.model.parameters import Parameters

# Keeps the rotation determined where η vanishes and the coupling modulus is zero.
_SMALLEST_ORDER_SQUARED = 1e-8


def order_potential(p: Parameters, eta_rate: Expr) -> Expr:
    """Ω^η = τ_η (dη/dt)²/2, the drag on a change of the crystallinity η. Equation 55.

    Its derivative by dη/dt is minus the viscous micro-stress, and τ_η is a viscosity.
    """
    return p.tau_eta / 2 * eta_rate**2


def spin_potential(p: Parameters, viscosity: Expr, relative_spin: Expr) -> Expr:
    """Ω^θ = τ_θ w·w/2, the drag on a lattice that turns against the material. Equation 62.

    w = ω^e - dΘ/dt is the material's elastic spin less the lattice's, and τ_θ is `viscosity`.
    The derivative by w is the viscous skew stress.
    """
    weighted = relative_spin
    if p.has("tau_theta_anisotropy"):
        weighted = p.tau_theta_anisotropy * relative_spin
    return viscosity / 2 * ufl.dot(relative_spin, weighted)


def eigen_rotation_potential(p: Parameters, mobility: Expr, skew_stress: Expr) -> Expr:
    """Ω^* = σ×·σ×/(2 τ_*), which lets the lattice of a boundary turn free of stress. Equation 63.

    σ× is the elastic skew stress, and 1/τ_* is `mobility`. The derivative by σ× is the rate of the
    eigen-rotation.
    """
    weighted = skew_stress
    if p.has("tau_star_anisotropy"):
        weighted = ufl.inv(p.tau_star_anisotropy) * skew_stress
    return mobility / 2 * ufl.dot(skew_stress, weighted)


def mobility_function(p: Parameters, curvature: Expr) -> Expr:
    """P = 1 - (1 - μ_P/ε) exp(-β_P ε ‖κ‖), for the lattice curvature κ. Equation 66.

    It is 1 in boundaries, and μ_P/ε in grains, which it keeps from turning.
    """
    norm = ufl.sqrt(ufl.inner(curvature, curvature))
    return 1 - (1 - p.mu_p / p.epsilon) * ufl.exp(-p.beta_p * p.epsilon * norm)


def spin_viscosity(p: Parameters, eta: Expr, curvature: Expr) -> Expr:
    """τ_θ = P τ̂_θ η²/2, with P of `mobility_function` and the crystallinity η. Equation 66."""
    order_squared = ufl.max_value(eta**2, _SMALLEST_ORDER_SQUARED)
    return mobility_function(p, curvature) * p.tau_theta / 2 * order_squared


def eigen_rotation_mobility(p: Parameters, eta_gradient: Expr) -> Expr:
    """1/τ_* = tanh(C_*² |∇η|²)/τ̂_*, which vanishes outside boundaries. Equation A.14."""
    return _switch(p.c_star, eta_gradient) / p.tau_star


def surviving_fraction(p: Parameters, curvature: Expr, eta_change: Expr) -> Expr:
    """exp(-C_D A <Δη>), the share of the dislocations that a rise of η leaves.

    This is the integral of equation 72, dρ = -ρ C_D A <dη>, with A = tanh(C_A² ‖κ‖²). C_D is
    `recovery`, C_A is `recovery_length`, and <> takes the positive part.
    """
    recovery = p.recovery * _switch(p.recovery_length, curvature)
    return ufl.exp(-recovery * ufl.max_value(eta_change, 0))


def _switch(length: Expr, gradient: Expr) -> Expr:
    # The cap changes no digit, and keeps cosh in the derivative from overflowing.
    return ufl.tanh(ufl.min_value(length**2 * ufl.inner(gradient, gradient), 20))
