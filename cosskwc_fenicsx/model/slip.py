"""What a slip law is: UFL expressions at a point, in the crystal frame and in SI units.

System α slips at the rate Ω'(u) sign(τ - X), where u = ⟨|τ - X| - R⟩ / K. A law gives R, X, K and
Ω, and the rates of its internal variables. `codegen.slip` generates the update from these.
"""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from cosskwc_fenicsx.model.families import Systems

# A vector or a list with an entry for each system, or one scalar for all.
type PerSystem = Expr | Sequence[Any] | float


def stored_energy(eta: Any, forest: Any, strength: Any, burgers_vector: Any) -> Any:
    """ψ_ρ, for forest = Σ_α Σ_β h_αβ ρ_β and strength = λμ. Takes UFL, numbers or arrays."""
    return eta / 2 * strength * burgers_vector**2 * forest


def junction_slip(paired: Any, total: Any) -> Any:
    """2 Σ |γ_a| |γ_b| / Σ |γ|, from the first sum, over the pairs that form junctions, and the
    second. It is about the whole slip in a typical crystal, and zero in single slip."""
    return 2 * paired / (total + 1e-30)


@dataclass(frozen=True)
class InternalVariable:
    """A state variable of a slip law. It starts from zero, or from `SlipLaw.first_values`.

    Args:
        per_system: Whether each slip system has its own value.
        unit: It ends the name of the variable's field.
        recovery: Where a moving boundary leaves a fraction of the dislocations, it leaves that
            fraction to this power of the variable. The default suits a stress, which goes as √ρ.

    Example:
        >>> from cosskwc_fenicsx import InternalVariable
        >>> variables = {"back_stress": InternalVariable(per_system=True, unit="Pa")}
        >>> variables["back_stress"].recovery
        0.5
    """

    per_system: bool = True
    unit: str = ""
    recovery: float = 0.5

    def width(self, systems: int) -> int:
        """How many values a point has.

        Args:
            systems: The number of slip systems.
        """
        return systems if self.per_system else 1


@dataclass(frozen=True)
class TemperatureTable:
    """A parameter that is linear between temperatures, and constant outside them."""

    temperatures: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, temperature: float) -> float:
        return float(np.interp(temperature, self.temperatures, self.values))


@dataclass(frozen=True, eq=False)
class Crystal:
    """What every law knows of the material."""

    schmid: np.ndarray  # (N, 3, 3), direction ⊗ normal
    interaction: np.ndarray  # h, (N, N)
    burgers_vector: float  # b
    shear_modulus: float  # μ
    line_energy: float  # λ
    systems: Systems | None = None

    @property
    def burgers_vectors(self) -> np.ndarray:
        """Each system's."""
        lengths = self.systems.lengths if self.systems else np.ones(len(self.schmid))
        return self.burgers_vector * np.array(lengths)

    @property
    def junction_pairs(self) -> np.ndarray:
        """1 for two systems whose Burgers vectors are neither parallel nor at right angles."""
        squares = self.schmid @ self.schmid.swapaxes(1, 2)
        cosines = np.einsum("aij,bij->ab", squares, squares)  # squared
        is_slip = np.arange(len(squares)) < (self.systems.slips if self.systems else np.inf)
        return 1.0 * (np.abs(cosines - 0.5) < 0.49) * np.outer(is_slip, is_slip)


class Point:
    """A material point as a slip law sees it. Each internal variable is an attribute too.

    Attributes:
        densities: Each system's dislocation density.
        forests: Each system's Σ_β h_αβ ρ_β.
        eta: The crystallinity.
        temperature: In K.
        interaction: The matrix h.
        junction_pairs: A matrix with 1 for two systems whose dislocations form junctions, else 0.
        burgers_vector: Its length b.
        burgers_vectors: That of each system, which differs from b in some families.
        families: The name of each system's family, as plain text.
        twin_shears: Plain numbers: for a twin system the shear of a whole twin, and else 0.
        shear_modulus: μ.
        line_energy: λ.

    Example:
        A threshold that follows the forest dislocations:

        >>> import ufl
        >>> from cosskwc_fenicsx import load_case
        >>> from cosskwc_fenicsx.model.slip_laws import VoceLaw
        >>> class Forest(VoceLaw):
        ...     def thresholds(self, point):
        ...         taylor = point.line_energy * point.shear_modulus * point.burgers_vector
        ...         return [taylor * ufl.sqrt(forest) for forest in point.forests]
        >>> law = Forest(
        ...     exponent=9.0, initial_strength=1e7, saturation_strength=9e7, hardening_modulus=2e8
        ... )
        >>> case = load_case("case.toml").updated({"material": {"plasticity": {"law": law}}})
        >>> len(case.material.plasticity.schmid)
        12
    """

    densities: Expr
    forests: Expr
    eta: Expr
    temperature: Expr
    interaction: Expr
    junction_pairs: Expr
    burgers_vector: Expr
    burgers_vectors: Expr
    families: tuple[str, ...]
    twin_shears: tuple[float, ...]
    shear_modulus: Expr
    line_energy: Expr

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    def __getattr__(self, name: str) -> Expr:
        raise AttributeError(f"a point has no {name!r}; it has {', '.join(vars(self))}")


class SlipLaw(ABC):
    """The base of flow and hardening laws. Subclass it, and annotate the parameters.

    A system under the resolved shear stress τ slips at the rate Ω′(u) sign(τ - X). Its overstress
    is u = <∣τ - X∣ - R>/K, and the methods give Ω, X, R and K in UFL.

    Parameters that are floats or a `TemperatureTable` reach the methods as UFL scalars, so that a
    new value needs no new kernel. A dictionary of those by family reaches them as a UFL vector,
    with an entry for each system. Any other is compiled in.

    Args:
        values: The parameters, in SI units.

    Example:
        >>> from cosskwc_fenicsx import SlipLaw
        >>> class Norton(SlipLaw):
        ...     strength: float
        ...     def flow_potential(self, overstress, point):
        ...         return 1e-3 * overstress**11 / 11
        ...     def viscous_stresses(self, point):
        ...         return self.strength
        >>> plasticity = {"slip_systems": "fcc", "law": Norton(strength=50e6)}
        >>> plasticity["law"].strength
        50000000.0
    """

    @property
    def variables(self) -> Mapping[str, InternalVariable]:
        """The internal variables by name, besides the densities that every law has."""
        return {}

    @property
    def default_temperature(self) -> float | None:
        """In kelvin, for stages that have no temperature."""
        return None

    def __init__(self, **values: Any) -> None:
        names, law = self.parameters(), type(self).__name__
        for name in values.keys() - names.keys():
            raise TypeError(f"{law} has no parameter {name!r}; it has {', '.join(names)}")
        for name, kind in names.items():
            if name not in values and not hasattr(self, name):
                raise TypeError(f"{law} needs a value for {name}")
            value = values[name] if name in values else getattr(self, name)
            is_whole = isinstance(value, int) and kind in (float, "float")
            setattr(self, name, float(value) if is_whole else value)

    @abstractmethod
    def flow_potential(self, overstress: Expr, point: Point) -> Expr:
        """Ω(u), in 1/s. Its slope starts from zero and rises. It may depend on the temperature.

        Args:
            overstress: u, a system's stress beyond its threshold, over K.
            point: The state of the material.
        """

    @abstractmethod
    def viscous_stresses(self, point: Point) -> PerSystem:
        """K > 0, the unit of the overstress.

        Args:
            point: The state of the material.
        """

    def thresholds(self, point: Point) -> PerSystem:
        """R, below which a system does not slip. A negative one counts as zero.

        Args:
            point: The state of the material.
        """
        return 0.0

    def back_stresses(self, point: Point) -> PerSystem:
        """X, the resolved stress about which the threshold is centred.

        Args:
            point: The state of the material.
        """
        return 0.0

    def rates(self, point: Point, slip_rates: Expr) -> Mapping[str, PerSystem]:
        """How slip changes the "densities" and the variables. They vanish with the slip rates.

        Args:
            point: The state of the material.
            slip_rates: Each system's, in 1/s.
        """
        return {}

    def static_rates(self, point: Point) -> Mapping[str, PerSystem]:
        """How time alone changes them.

        Args:
            point: The state of the material.
        """
        return {}

    def first_values(self, densities: np.ndarray, crystal: Crystal) -> Mapping[str, np.ndarray]:
        """The variables that do not start from zero, in grains and nuclei that hold dislocations.

        Args:
            densities: A NumPy array, whose last axis runs over the slip systems.
            crystal: The material's constants.
        """
        return {}

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        values = (f"{name}={getattr(v, '__name__', v)}" for name, v in vars(self).items())
        return f"{type(self).__name__}({', '.join(values)})"

    @classmethod
    def parameters(cls) -> dict[str, Any]:
        """The annotated names, with their types."""
        bases = map(inspect.get_annotations, reversed(cls.__mro__))
        return {name: kind for base in bases for name, kind in base.items() if name != "variables"}


def on_systems(law: SlipLaw, systems: Systems) -> SlipLaw:
    """A copy for a crystal with families."""
    vars(bound := copy.copy(law))["_systems"] = systems
    return bound


def systems_of(law: SlipLaw, count: int = 0) -> Systems:
    """Those that `on_systems` has given it, or else so many of no family."""
    return vars(law).get("_systems") or Systems.alike(count)
