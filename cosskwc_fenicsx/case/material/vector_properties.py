"""The tables under [material] that the vector model has of its own."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cosskwc_fenicsx.case.material.misorientation_laws import INTRINSIC, EnergyLaw, MobilityLaw
from cosskwc_fenicsx.case.material.properties import Activated, Dislocations
from cosskwc_fenicsx.case.section import KeyProblem, Section, derived
from cosskwc_fenicsx.case.units import (
    Angle,
    Flag,
    Fraction,
    Integer,
    Length,
    MolarEnergy,
    Number,
    Stress,
    Unit,
)
from cosskwc_fenicsx.microstructure import misorientations, symmetry
from cosskwc_fenicsx.model.annealing.solutes import solute_drag
from cosskwc_fenicsx.model.lattices import CUBIC
from cosskwc_fenicsx.model.lattices.lattice import Lattice

NODES_ACROSS = 4
# In widths. A smaller nucleus has no perfect middle, and falls behind the law or vanishes.
SMALLEST_RADIUS = 1.25
_MOST_SPECIAL = 100
_USUAL_TOLERANCE = math.radians(5)


class SpecialBoundary(Section):
    """A misorientation with [an energy or a mobility of its own](boundaries.md#special-boundaries).
    Where two tolerances overlap, the first in the list holds."""

    axis: Annotated[tuple[Number, ...], Field(min_length=3, max_length=4)] = Field(
        (0, 0, 1), description="Its axis, by Miller or Miller–Bravais indices."
    )
    angle: Annotated[Angle, Field(gt=0, lt=2 * math.pi)] = Field(description="Its angle.")
    energy: Annotated[float, Unit("J/m^2"), Field(gt=0)] | None = Field(
        None, description="Its energy. Left out, that of the law."
    )
    mobility: Annotated[float, Unit("m^4/(J s)"), Field(ge=0)] | None = Field(
        None, description="Its mobility at the reference temperature. Left out, that of the law."
    )
    tolerance: Annotated[Angle, Field(gt=0, le=math.pi / 6)] | None = Field(
        None,
        description="How far a boundary may be from it. Left out, Brandon's 15°/√Σ in a cubic "
        "crystal, and 5° in another.",
    )

    def misorientation(self, lattice: Lattice = CUBIC) -> np.ndarray:
        axis = lattice.direction(np.divide(self.axis, np.abs(self.axis).max()).tolist())
        turn = symmetry.from_rotation_vector(self.angle * axis / np.linalg.norm(axis))
        return misorientations.reduced(turn, lattice)

    def reach(self, lattice: Lattice = CUBIC) -> float:
        if self.tolerance or lattice != CUBIC:
            return self.tolerance or _USUAL_TOLERANCE
        return misorientations.brandon_tolerance(misorientations.sigma_of(self.misorientation()))

    def check(self, lattice: Lattice) -> None:
        try:
            angle = misorientations.angles_of(self.misorientation(lattice))
        except ValueError as error:
            raise KeyProblem("axis", str(error)) from None
        if angle < math.radians(2):
            cause = "makes no boundary: it turns the crystal within 2 deg of itself"
            raise KeyProblem("angle", cause)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not any(self.axis):
            raise KeyProblem("axis", "must not be zero")
        if self.energy is None and self.mobility is None:
            raise KeyProblem("energy", "missing; give an energy, a mobility or both")
        return self


class VectorBoundary(Section):
    """Boundaries of the [vector model](boundaries.md). Both values hold at a misorientation of
    30°, and with spatial kinematics they are means over its axes."""

    model: Literal["vector"] = Field(description="The boundary model.")
    energy: Annotated[float, Unit("J/m^2"), Field(ge=1e-12)] = Field(
        description="The energy of a boundary, per area."
    )
    width: Annotated[Length, Field(ge=1e-12)] = derived(
        "[from the grains](defaults.md#the-width)", "The width that holds 90 % of that energy."
    )
    law: EnergyLaw = Field(
        INTRINSIC,
        description="[How the energy varies](boundaries.md#laws) with the misorientation: "
        '`"intrinsic"`, the model\'s own; `"uniform"`; `"read_shockley"`; `{ angles = [...], '
        "factors = [...] }`; or a Python function of the angle, or of the angle and the axis.",
    )
    special: Annotated[tuple[SpecialBoundary, ...], Field(max_length=_MOST_SPECIAL)] = Field(
        (), description="Misorientations that do not follow the laws."
    )
    twins: Flag = Field(
        False,
        description="Add the preset's Σ3 twin to those.",
        json_schema_extra={"default": "[chosen](defaults.md)"},
    )

    @property
    def units(self) -> tuple[float, float]:
        """A length and a stress that are typical of these boundaries."""
        return self.width, self.energy / self.width

    @property
    def decay_length(self) -> float:
        """Over about this distance from a boundary, what is left of the disorder falls by e."""
        return self.width / 4

    @property
    def thinnest_grain(self) -> float:
        """A thinner one has no perfect middle, and soon vanishes."""
        return 2 * self.width

    @property
    def node_spacing(self) -> float:
        """One that suits every misorientation."""
        return self.width / NODES_ACROSS


class Solute(Section):
    """An element in solution, which [drags on boundaries](boundaries.md#solute-drag)."""

    concentration: Annotated[Fraction, Field(ge=0, le=0.5)] = Field(
        description='Its atomic fraction, as in `"68 ppm"` or `"0.1 %"`.'
    )
    binding_energy: Annotated[MolarEnergy, Field(gt=0, le=2e5)] = Field(
        1e4, description="That of an atom to a boundary."
    )
    diffusivity: Annotated[float, Unit("m^2/s"), Field(gt=0)] = derived(
        "the preset's self-diffusion", "The factor D₀ of its diffusion coefficient."
    )
    activation_energy: Annotated[MolarEnergy, Field(ge=0, le=1e6)] = derived(
        "the preset's self-diffusion", "That of its diffusion."
    )

    def drag(self, temperature: float) -> float:
        """What it adds to 1/M."""
        constants = self.binding_energy, self.diffusivity, self.activation_energy
        return self.concentration * solute_drag(*constants, temperature)


class VectorMobility(Activated):
    """A boundary moves at its mobility times the pressure on it."""

    high_angle: Annotated[float, Unit("m^4/(J s)"), Field(ge=0)] = Field(
        description="The mobility at a misorientation of 30°."
    )
    law: MobilityLaw = Field(
        "humphreys",
        description='How it varies with the misorientation: `"humphreys"`, 1 − exp(−5 '
        '(angle/15°)⁴); `"uniform"`; `{ angles = [...], factors = [...] }`; or a Python function '
        "of the angle, or of the angle and the axis. A law is divided by its value at 30°.",
    )
    peak: Annotated[Number, Field(ge=1, le=100)] = Field(
        1.0, description="The factor on `high_angle` within 10° of 40° about ⟨111⟩."
    )
    vacancy_time: Annotated[float, Unit("s"), Field(ge=0, le=1e12)] = Field(
        0.0,
        description="τ. At finite strain, a deformation at the strain rate ε̇ multiplies the "
        "mobility by √(1 + τ ε̇). A preset's holds only with its own `high_angle`.",
    )
    solute: Solute | None = Field(None, description="Its drag is added to that of `high_angle`.")

    def slowdown(self, temperature: float | None) -> float:
        pure, kelvin = super().slowdown(temperature), temperature or self.reference_temperature
        return pure + self.high_angle * self.solute.drag(kelvin) if self.solute and kelvin else pure

    def at(self, temperature: float | None, strain_rate: float = 0.0) -> float:
        """That at 30°. The vacancies that slip makes pair off, and so go as its rate's root."""
        enhancement = math.sqrt(1 + self.vacancy_time * strain_rate)
        return enhancement * self.high_angle / self.slowdown(temperature)

    @model_validator(mode="after")
    def _check_solute(self) -> Self:
        if self.solute and self.reference_temperature is None:
            raise KeyProblem("reference_temperature", "missing; a solute's drag needs it")
        return self


class VectorDislocations(Dislocations):
    """The energy that dislocations store, and what a moving boundary does to them."""

    energy_factor: Annotated[Number, Field(ge=0, le=1000)] = Field(
        0.5,
        description="α. A total density ρ stores α μ b² ρ per volume, under every slip law. For "
        '`"vector"` only.',
    )
    swept: Literal["inherit", "recover"] = Field(
        "inherit",
        description='What a moving boundary leaves behind. With `"inherit"`, the dislocation '
        'density and hardening of the growing grain. With `"recover"`, what the paper\'s rule of '
        'recovery leaves of the old density. For `"vector"` only.',
    )


class FineParticles(Section):
    """[Particles](boundaries.md#particles) that are too fine to mesh, for the vector model. They
    hold a boundary back with Smith and Zener's pressure, 3 f γ / 2 r."""

    volume_fraction: Annotated[Number, Field(ge=0, le=0.5)] | None = Field(
        None, description="Their volume fraction f."
    )
    radius: Annotated[Length, Field(ge=1e-10)] | None = Field(None, description="Their radius r.")
    pressure: Annotated[Stress, Field(ge=0)] | None = Field(
        None, description="In place of those: the pressure on a boundary of 30°."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("volume_fraction", "radius"):
            if self.pressure is not None and getattr(self, key) is not None:
                raise KeyProblem(key, "cannot be given with pressure, which replaces it")
            if self.pressure is None and getattr(self, key) is None:
                raise KeyProblem(key, "missing; give volume_fraction and radius, or a pressure")
        return self


class SpontaneousNucleation(Section):
    """The constants of [spontaneous nucleation](recrystallisation.md), for the vector model.
    A preset has [values of its own](materials.md#recrystallisation)."""

    subgrain_size: Annotated[Number, Field(gt=0, le=1e4)] = Field(
        17.0, description="K in the mean diameter K/√ρ of the subgrains that slip makes."
    )
    efficiency: Annotated[Number, Field(gt=0, le=1)] = Field(
        0.005, description="The fraction of the supercritical subgrains that become nuclei."
    )
    wall_angle: Annotated[Angle, Field(gt=0, le=math.pi / 6)] = Field(
        math.radians(1.5),
        description="θ₁, the subgrains' mean misorientation after a junction slip of 1. Raising it "
        "lowers the critical strain.",
        json_schema_extra={"default": "1.5 deg"},
    )
    wall_mobility: Annotated[Number, Field(ge=0, le=1)] = Field(
        0.09,
        description="s, the mobility of subgrain walls over that of a high-angle boundary. Raising "
        "it shortens the incubation.",
    )
    wall_sites: Annotated[Number, Field(ge=0, le=1000)] = Field(
        0.0, description="The weight of high-angle walls inside grains as sites, beside boundaries."
    )
    twinning: Annotated[Number, Field(ge=0, le=100)] = Field(
        0.0,
        description="How often new grains form [annealing twins](boundaries.md#annealing-twins), "
        "if `boundary.twins` is true.",
    )
    renewal_slip: Annotated[Number, Field(gt=0)] = Field(
        3e-4,
        description="The slip over which each site is tried afresh, so that nucleation goes "
        "on in hot deformation.",
    )
    seed: Annotated[Integer, Field(ge=0)] = Field(0, description="The seed of the random nuclei.")
