"""The [material] block that a calibration returns, and the parameters that scale with it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from cosskwc_fenicsx.boundaries.kwc.calibration.shapes import Shape
from cosskwc_fenicsx.boundaries.kwc.flat.flat_boundary import flat_boundary
from cosskwc_fenicsx.case.material.materials import BaseMaterial, KwcMaterial
from cosskwc_fenicsx.case.merging import as_written, difference, merged, without
from cosskwc_fenicsx.case.problems import blaming
from cosskwc_fenicsx.case.section import KeyProblem
from cosskwc_fenicsx.case.toml_text import write_tables
from cosskwc_fenicsx.runtime.errors import InputError
from cosskwc_fenicsx.runtime.quantity_text import length_text, stress_text

type Table = dict[str, Any]

_DIGITS = 5


@dataclass(frozen=True)
class Calibration:
    """`table` is the `material` argument of a Case; `notes` say what it achieves."""

    table: Table
    material: KwcMaterial
    cell_sizes: dict[int, float]  # by element degree, for the whole range of misorientations
    notes: list[str]
    warnings: list[str]

    def to_toml(self) -> str:
        """The [material] block, with the notes and warnings above it as comments."""
        comments = [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        return "".join(f"# {line}\n" for line in comments) + write_tables({"material": self.table})


def resolved(table: Table) -> KwcMaterial:
    try:
        with blaming("material", table):
            return KwcMaterial.model_validate(table)
    except KeyProblem as problem:
        raise InputError(f"the request leads to an unusable value: {problem}") from None


def kept_from(material: BaseMaterial) -> Table:
    """The keys of a material that a calibration leaves alone and its preset does not supply."""
    table = without(as_written(material), ("boundary", "mobility"))
    table["elasticity"] = without(table["elasticity"], ("coupling_modulus",))
    table["dislocations"] = without(table["dislocations"], ("recovery_length",))
    if material.preset is None:
        return table
    changes = difference(as_written(resolved({"preset": material.preset})), table)
    return {"preset": material.preset} | {key: part for key, part in changes.items() if part}


def scaled_table(
    base: Table, shape: Shape, f0: float, a: float, angles: tuple[float, ...]
) -> Table:
    """`base` with the boundary energy and all that has to follow its scale.

    `angles` are the smallest misorientation and the reference one. Each length that switches a
    mechanism on in boundaries is set against the gradients in them: about as for the copper preset
    at the reference angle, and still well on at the smallest. c_star is three times the preset's,
    as with less the linear element at the centre, where eta is level, slows the boundary by 10 %.
    """
    epsilon = a / shape.a_over_epsilon
    energy = {"f0": stress_text(f0, _DIGITS)}
    energy |= _lengths(a=a, s=shape.s_over_epsilon * epsilon, epsilon=epsilon)
    table = merged(base, {"boundary": energy | {"g": as_written(shape.g)}})
    table["boundary"] = as_written(table["boundary"])  # drops g if it is the default
    placeholders = {"mobility": _lengths(c_star=a), "dislocations": _lengths(recovery_length=a)}
    material = resolved(merged(table, placeholders))
    low, reference = (flat_boundary(material, angle) for angle in angles)

    def beside(gradient: str, at_reference: float, at_smallest: float) -> float:
        return max(
            at_reference / getattr(reference, gradient).max(),
            at_smallest / getattr(low, gradient).max(),
        )

    gamma = beside("curvature", 2000, 500)
    # Small grains would sooner rotate away than shrink at the mobility asked for. So rotation is
    # made slow wherever the curvature is below 1/gamma, which leaves the boundaries' drag alone.
    locking = _lengths(mu_p=1000 * epsilon) | {"beta_p": round(gamma / epsilon)}
    following: Table = {
        "boundary": _lengths(gamma=gamma),
        "mobility": locking | _lengths(c_star=beside("slope", 30, 15)),
        "dislocations": _lengths(recovery_length=beside("curvature", 8, 4)),
    }
    if material.elasticity.stiffness is None:
        # The lattice's lag behind the material, over the misorientation, goes as (epsilon/a)^2.
        stiffening = max(1, (0.15 / shape.a_over_epsilon) ** 2)
        following["elasticity"] = {"coupling_modulus": stress_text(1000 * stiffening * f0, _DIGITS)}
    return merged(table, following)


def _lengths(**lengths: float) -> dict[str, str]:
    return {key: length_text(length, _DIGITS) for key, length in lengths.items()}
