"""The slip laws that a case file can name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from scipy.constants import Boltzmann, gas_constant
from ufl.core.expr import Expr

from cosskwc_fenicsx.model.slip import (
    Crystal,
    InternalVariable,
    PerSystem,
    Point,
    SlipLaw,
    junction_slip,
    stored_energy,
    systems_of,
)

_MOST_WORK = 100.0  # in k_B T; more would overflow
_LEAST_PARENT = 1e-6  # of a point whose twins do not turn it
_SLOWEST = 1e-12  # 1/s; it keeps the saturation above zero at rest
YIELD_FACTOR = 2.7  # the yield stress of random FCC grains in 3D, over their systems' strength
TEST_RATE = 7e-4  # 1/s: that of an active system, in a tensile test at 10⁻³/s
_LEAST_SHARE = 0.1  # of the initial strength, which the coarsest grain keeps


def _taylor_strengths(point: Point | Crystal) -> list[Any]:
    """λ μ b of each system, the stress that a unit of √ρ gives."""
    return [point.line_energy * point.shear_modulus * b for b in point.burgers_vectors]


def _each(parameter: Any, point: Point) -> list[Any]:
    """Its value for every system, whether or not it varies by family."""
    is_vector = getattr(parameter, "ufl_shape", ())
    return list(parameter) if is_vector else [parameter] * len(point.families)


class PowerLaw(SlipLaw):
    """What both laws share: Norton flow, friction, a back stress and static recovery.

    A system under the resolved shear stress τ slips at γ̇ = γ̇₀ <(|τ - x| - τ_c)/K>ⁿ sign(τ - x),
    where <> takes the positive part. γ̇₀ is `reference_rate`, n is `exponent`, x the back stress,
    τ_c the threshold and K the viscous stress. Rates take the factor exp(-Q (1/T - 1/T₀)/R).
    """

    exponent: float
    reference_rate: float = 1.0
    friction_stress: float = 0.0
    back_stress_modulus: float | None = None
    back_stress_recall: float = 0.0
    hall_petch_slope: float | None = None
    reference_grain_size: float | None = None
    recovery_coefficient: float | None = None
    recovery_volume: float | None = None
    # Without a reference temperature, no rate depends on the temperature.
    reference_temperature: float | None = None
    activation_energy: float = 0.0
    recovery_activation_energy: float = 0.0

    @property
    def variables(self) -> Mapping[str, InternalVariable]:
        found = {}
        if self.back_stress_modulus is not None:
            found["back_stress"] = InternalVariable(unit="Pa")
        if self.hall_petch_slope is not None:
            found["fineness"] = InternalVariable(per_system=False, unit="per_sqrt_m", recovery=0)
        if self._exhausts_twins:
            found["twin_volume"] = InternalVariable(per_system=False, recovery=0)
        return found

    @property
    def default_temperature(self) -> float | None:
        return self.reference_temperature

    def flow_potential(self, overstress: Expr, point: Point) -> Expr:
        rate = self.reference_rate * self._arrhenius(self.activation_energy, point)
        return rate / (self.exponent + 1) * overstress ** (self.exponent + 1)

    def thresholds(self, point: Point) -> PerSystem:
        return self.friction_stress

    def back_stresses(self, point: Point) -> PerSystem:
        return 0.0 if self.back_stress_modulus is None else point.back_stress

    def rates(self, point: Point, slip_rates: Expr) -> Mapping[str, PerSystem]:
        """ẋ = C γ̇ - D x ∣γ̇∣ on each system, by Armstrong and Frederick (1966).

        C is `back_stress_modulus`, and D `back_stress_recall`.
        """
        rates: dict[str, PerSystem] = {}
        if self.back_stress_modulus is not None:
            rates["back_stress"] = [
                self.back_stress_modulus * rate - self.back_stress_recall * back * abs(rate)
                for back, rate in zip(point.back_stress, slip_rates, strict=True)
            ]
        if self._exhausts_twins:
            pairs = zip(slip_rates, point.twin_shears, strict=True)
            rates["twin_volume"] = sum(rate / shear for rate, shear in pairs if shear)
        return rates

    def static_rates(self, point: Point) -> Mapping[str, PerSystem]:
        """ρ̇^α = -k ρ^α Σρ: dislocations annihilate in pairs, at the `recovery_coefficient` k.

        Their own stress τ = λ μ b √Σρ helps them, by the factor exp(τ V/k_B T) for the
        `recovery_volume` V. So strength falls with the logarithm of time, as Kuhlmann found. The
        other variables fade with them.
        """
        if self.recovery_coefficient is None:
            return {}
        speed = self.recovery_coefficient * self._arrhenius(self.recovery_activation_energy, point)
        loss = speed * sum(point.densities)
        if self.recovery_volume is not None:
            strength = point.line_energy * point.shear_modulus * point.burgers_vector
            stress = strength * ufl.sqrt(sum(point.densities))
            work = stress * self.recovery_volume / (Boltzmann * point.temperature)
            loss *= ufl.exp(ufl.min_value(work, _MOST_WORK))
        return {"densities": -loss * point.densities} | {
            name: -variable.recovery * loss * getattr(point, name)
            for name, variable in self.variables.items()
        }

    def _boundary_strength(self, point: Point) -> Any:
        """k (1/√d - 1/√d₀)/M. The sample sets `fineness` to 1/√d; where it is 0, d is d₀."""
        if self.hall_petch_slope is None:
            return 0.0
        usual = 0.0 if self.reference_grain_size is None else self.reference_grain_size**-0.5
        excess = ufl.conditional(ufl.gt(point.fineness, 0), point.fineness - usual, 0)
        return self.hall_petch_slope / YIELD_FACTOR * excess

    @property
    def _exhausts_twins(self) -> bool:
        systems = systems_of(self)
        return systems.has_twins and not systems.turns_twins

    def _slowed_by_twins(self, stresses: list[Any], point: Point) -> list[Any]:
        """Where twins turn no points, their rate goes as 1 - f, for the twinned fraction f."""
        if not self._exhausts_twins:
            return stresses
        factor = ufl.max_value(1 - point.twin_volume, _LEAST_PARENT) ** (-1 / self.exponent)
        pairs = zip(stresses, point.twin_shears, strict=True)
        return [factor * stress if shear else stress for stress, shear in pairs]

    def _arrhenius(self, energy: float, point: Point) -> Any:
        if self.reference_temperature is None:
            return 1.0
        coldness = 1 / point.temperature - 1 / self.reference_temperature
        return ufl.exp(-energy / gas_constant * coldness)


class DislocationLaw(PowerLaw):
    """Taylor's threshold with Kocks–Mecking–Teodosiu hardening: Ask et al. (2018), section 3.3.

    τ_c^α = τ_f + η λ μ b √(Σ_β h_αβ ρ^β), and ρ̇^α = (K √(Σρ) - 2 d ρ^α) ∣γ̇^α∣/b.

    ρ^α is a system's dislocation density, h the `interaction`, τ_f the `friction_stress`, λ the
    `line_energy`, μ the shear modulus and b the Burgers vector.

    Example:
        >>> from cosskwc_fenicsx.model.slip_laws import DislocationLaw
        >>> law = DislocationLaw(
        ...     exponent=5.0, viscous_stress=10e6, storage=0.05, annihilation_distance=0.5e-9
        ... )
        >>> print(f"{(law.storage / 2 / law.annihilation_distance) ** 2:.2g}")  # ρ at saturation
        2.5e+15
    """

    viscous_stress: float  # K_v
    storage: float  # K
    annihilation_distance: float  # d

    def viscous_stresses(self, point: Point) -> PerSystem:
        """K_v on each system."""
        return self._slowed_by_twins(_each(self.viscous_stress, point), point)

    def thresholds(self, point: Point) -> PerSystem:
        """The friction, and ∂ψ_ρ/∂r^α, which stays at zero where η undershoots it."""
        eta, strength = ufl.max_value(point.eta, 0), point.line_energy * point.shear_modulus
        frictions, found = _each(self.friction_stress, point), []
        for friction, b, forest in zip(
            frictions, point.burgers_vectors, point.forests, strict=True
        ):
            root = ufl.variable(b * ufl.sqrt(forest))
            found.append(friction + ufl.diff(stored_energy(eta, root**2 / b**2, strength, b), root))
        return [each + self._boundary_strength(point) for each in found]

    def rates(self, point: Point, slip_rates: Expr) -> Mapping[str, PerSystem]:
        """Storage less annihilation. Twins store nothing."""
        root = ufl.sqrt(sum(point.densities))
        storages, distances = _each(self.storage, point), _each(self.annihilation_distance, point)
        densities = [
            (storages[a] * root - 2 * distances[a] * point.densities[a]) * (1 / b * abs(rate))
            if not point.twin_shears[a]
            else 0.0
            for a, (b, rate) in enumerate(zip(point.burgers_vectors, slip_rates, strict=True))
        ]
        return {**super().rates(point, slip_rates), "densities": densities}


class VoceLaw(PowerLaw):
    """The power law of the resolved stress over a strength that saturates, after Voce (1948).

    K^α = τ₀ + g^α, and ġ^α = θ₀ (1 - g^α/(τ_s - τ₀)) Σ_β q_αβ ∣γ̇^β∣.

    τ₀ is `initial_strength`, τ_s `saturation_strength` and θ₀ `hardening_modulus`. q is 1 on the
    system itself, and `latent_hardening` on the others. The shear of twins hardens only twins.

    The limit τ_s - τ₀ is multiplied by (1 + h Γ) (Γ̇/γ̇₀)^m. Γ is the slip since the crystal formed,
    h is `late_hardening`, which gives stage IV, and m is `saturation_rate_exponent`.

    Example:
        >>> from cosskwc_fenicsx.model.slip_laws import VoceLaw
        >>> law = VoceLaw(
        ...     exponent=20.0, initial_strength=9e6, saturation_strength=1e8, hardening_modulus=2e8
        ... )
        >>> list(law.variables)
        ['hardening']
    """

    initial_strength: float
    saturation_strength: float
    hardening_modulus: float
    latent_hardening: float = 1.0
    late_hardening: float | None = None
    saturation_rate_exponent: float | None = None
    junction_storage: float | None = None

    @property
    def variables(self) -> Mapping[str, InternalVariable]:
        own = {"hardening": InternalVariable(unit="Pa")}
        if self.late_hardening is not None:
            own["slip"] = InternalVariable(per_system=False)
        return {**own, **super().variables}

    def viscous_stresses(self, point: Point) -> PerSystem:
        firsts = _each(self.initial_strength, point)
        if self.hall_petch_slope is not None:  # it raises all families in proportion
            slips = [t for t, shear in zip(firsts, point.twin_shears, strict=True) if not shear]
            gain = self._boundary_strength(point) * sum(1 / each for each in slips) / len(slips)
            gain *= (self.reference_rate / TEST_RATE) ** (1 / self.exponent)
            firsts = [each * ufl.max_value(1 + gain, _LEAST_SHARE) for each in firsts]
        pairs = zip(firsts, point.hardening, strict=True)
        return self._slowed_by_twins([first + hardening for first, hardening in pairs], point)

    def first_values(self, densities: np.ndarray, crystal: Crystal) -> Mapping[str, np.ndarray]:
        """Taylor's hardening, g = λ μ b √(Σ h ρ)."""
        forests = densities @ crystal.interaction.T
        return {"hardening": np.array(_taylor_strengths(crystal)) * np.sqrt(forests)}

    def rates(self, point: Point, slip_rates: Expr) -> Mapping[str, PerSystem]:
        """The densities are those that give this hardening by Taylor's relation, if the crystal
        forms as many junctions as a typical one. The share `junction_storage` of them needs those.
        """
        speeds = ufl.as_vector([abs(rate) for rate in slip_rates])
        pairs, latent = list(zip(speeds, point.twin_shears, strict=True)), self.latent_hardening
        total, with_twins = sum(speed for speed, shear in pairs if not shear), sum(speeds)
        gains = [
            modulus * (latent * (with_twins if shear else total) + (1 - latent) * speed)
            for modulus, (speed, shear) in zip(
                _each(self.hardening_modulus, point), pairs, strict=True
            )
        ]
        losses, storage = [1 / limit for limit in self._saturations(point, total)], 1.0
        if self.junction_storage is not None:
            joined = junction_slip(ufl.dot(speeds, point.junction_pairs * speeds), total)
            storage += self.junction_storage * (joined / (total + _SLOWEST) - 1)
        sums = point.interaction * ufl.as_vector([1] * len(gains))
        rows = [each**2 * row for each, row in zip(_taylor_strengths(point), sums, strict=True)]
        rates: dict[str, PerSystem] = {
            "hardening": [
                gain * (1 - loss * value)
                for gain, loss, value in zip(gains, losses, point.hardening, strict=True)
            ],
            "densities": [
                2 * gain * (ufl.conditional(ufl.gt(row, 0), 1 / row, 0) * storage * g - loss * rho)
                for gain, loss, row, g, rho in zip(
                    gains, losses, rows, point.hardening, point.densities, strict=True
                )
            ],
        }
        if self.late_hardening is not None:
            rates["slip"] = total
        return {**super().rates(point, slip_rates), **rates}

    def _saturations(self, point: Point, slip_rate: Expr) -> list[Any]:
        limits = _each(self.saturation_strength, point), _each(self.initial_strength, point)
        found = [last - first for last, first in zip(*limits, strict=True)]
        if self.late_hardening is not None:
            pairs = zip(found, _each(self.late_hardening, point), strict=True)
            found = [limit * (1 + late * point.slip) for limit, late in pairs]
        if (exponent := self.saturation_rate_exponent) is not None:
            factor = ((slip_rate + _SLOWEST) / self.reference_rate) ** exponent
            found = [limit * factor for limit in found]
        return found


LAWS: dict[str, type[SlipLaw]] = {"dislocation": DislocationLaw, "voce": VoceLaw}
