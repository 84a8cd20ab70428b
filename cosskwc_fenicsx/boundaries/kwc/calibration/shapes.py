"""The dimensionless part of a calibration: a / epsilon, s / epsilon and g.

They set how the energy varies with the angle, and how deep the highest angle's boundary is. A
boundary whose eta nears 0 is too sharp for any affordable mesh, so each choice keeps clear of that.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import least_squares, minimize_scalar

from cosskwc_fenicsx.boundaries.kwc.flat.first_integral import (
    Array,
    HalfProfile,
    family,
    half_profile,
)
from cosskwc_fenicsx.boundaries.kwc.flat.numeric_functions import translated

READ_SHOCKLEY_SAMPLES = np.array([2, 4, 6, 9, 12, 15]) / 15  # over the peak angle

_LOWEST_ETA = 0.25  # at the largest angle, with the default g
_LOWEST_FITTED_ETA = 0.1  # an energy that levels off needs a deeper boundary
_HIGHEST_ENERGY = 0.88  # in f0 a; a boundary that reaches eta = 0 has 1
_DEGREE = 8
_GOOD_FIT = 0.015


@dataclass(frozen=True)
class Shape:
    a_over_epsilon: float
    s_over_epsilon: float
    g: str | tuple[float, ...] | None

    def profile(self, angle: float) -> HalfProfile | None:
        profiles = family(translated(None, self.g, None), self.s_over_epsilon)
        return profiles.profile(angle / self.a_over_epsilon)

    def energies(self, angles: Array) -> Array:
        """In units of f0 a. A boundary that spreads has its limiting energy."""
        slope = self.s_over_epsilon / self.a_over_epsilon * translated(None, self.g, None).g(1.0)
        return np.array([p.energy if (p := self.profile(x)) else slope * x for x in angles])

    def resolves(self, angle: float) -> bool:
        profile = self.profile(angle)
        return profile is not None and profile.eta_min >= _LOWEST_FITTED_ETA


def default_shape(largest_angle: float) -> Shape:
    """g = eta^2 with s = epsilon, for which the width barely changes with the angle."""
    deepest = half_profile(translated(None, None, None), 1.0, _LOWEST_ETA)
    assert deepest is not None
    return Shape(float(largest_angle / deepest.angle), 1.0, None)


def read_shockley_curve(angles: Array, peak_angle: float) -> Array:
    """The energy over its peak value; constant past the peak."""
    x = np.minimum(np.asarray(angles) / peak_angle, 1)
    return x * (1 - np.log(x))


def read_shockley_shape(peak_angle: float, largest_angle: float) -> Shape:
    """The best fit to the Read-Shockley curve from 2/15 of its peak angle up to the peak."""
    angles = peak_angle * READ_SHOCKLEY_SAMPLES
    curve = read_shockley_curve(angles, peak_angle)

    def misfit(ratio: float, shape: Shape) -> float:
        energies = replace(shape, s_over_epsilon=ratio).energies(angles)
        return float(np.abs(energies / energies[-1] / curve - 1).max())

    # A larger a / epsilon fits better, but thins the core and so needs a finer mesh.
    relative_a = max(2.7, 0.6 * largest_angle / peak_angle)
    shape = Shape(relative_a * peak_angle, 1.0, "read_shockley")
    bounds = (0.25 * relative_a, 0.6 * relative_a)
    best = minimize_scalar(misfit, args=(shape,), bounds=bounds, options={"xatol": 2e-3})
    return replace(shape, s_over_epsilon=float(best.x))


def fitted_shape(angles: Array, energies: Array, largest_angle: float) -> Shape:
    """The polynomial g whose energies best match a table, up to one common factor."""
    fits: dict[Shape, float] = {}
    for factor in (0.6, 1.2, 2.4):
        shape = _fit_polynomial(np.r_[angles, largest_angle], energies, factor * largest_angle)
        ratios = shape.energies(angles) / energies
        misfit = np.ptp(ratios) / 2 / ratios.mean()
        if shape.resolves(largest_angle) and misfit < _GOOD_FIT:
            return shape
        if shape.resolves(largest_angle):
            # The factor's small price keeps a finer mesh from being bought for no real gain.
            fits[shape] = misfit + 0.004 * factor
    return min(fits, key=lambda each: fits[each], default=shape)


def _fit_polynomial(angles: Array, energies: Array, a_over_epsilon: float) -> Shape:
    """g' is a sum of Bernstein polynomials with positive weights, so g rises whatever they are.

    Leaving out the first keeps g'(0) = 0, and with it the limit pi a / epsilon. `angles` has
    one entry more than `energies`: the largest angle, whose boundary must not grow too deep.
    """
    eta, n = Polynomial([0, 1]), _DEGREE - 1
    basis = [(math.comb(n, k) * eta**k * (1 - eta) ** (n - k)).integ() for k in range(1, n + 1)]
    start = np.log(2 * np.arange(1, n + 1) / n) + np.linspace(0, 1.5, n)
    # Few energies leave the weights undetermined: prefer smooth ones near the start.
    restraint = 2e-3 * np.vstack([np.diff(np.eye(n), 2, axis=0), 0.5 * np.eye(n)])

    def shape_of(logs: Array) -> Shape:
        g = np.exp(logs) @ [part.coef for part in basis]
        return Shape(a_over_epsilon, 1.0, tuple(float(f"{c:.10g}") for c in g))

    def residual(logs: Array) -> Array:
        model = np.log(shape_of(logs).energies(angles))
        misfit = model[:-1] - np.log(energies)
        excess = max(model[-1] - math.log(_HIGHEST_ENERGY), 0)
        return np.r_[misfit - misfit.mean(), excess, restraint @ (logs - start)]

    def jacobian(logs: Array) -> Array:
        # At equilibrium the profile's own change costs nothing, which leaves the explicit term.
        rows, profiles = np.zeros((len(angles), n)), list(map(shape_of(logs).profile, angles))
        for row, profile in zip(rows, profiles, strict=True):
            if profile is not None:
                turned = 2 * profile.lengths * profile.curvature / profile.energy
                row[:] = np.exp(logs) * [turned @ part(profile.eta) for part in basis]
        too_deep = profiles[-1] is not None and profiles[-1].energy > _HIGHEST_ENERGY
        return np.vstack([rows[:-1] - rows[:-1].mean(axis=0), too_deep * rows[-1], restraint])

    lower = np.r_[np.full(n - 1, -6.0), math.log(2)]  # g'(1) >= 2 keeps low angles localised
    fit = least_squares(residual, start, jacobian, (lower, 6), max_nfev=25, ftol=1e-3)
    return shape_of(fit.x)
