"""The tables [mesh], [solver] and [output]."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from cosskwc_fenicsx.case.adaptation import Adapt
from cosskwc_fenicsx.case.petsc_options import checked_options
from cosskwc_fenicsx.case.section import KeyProblem, Section
from cosskwc_fenicsx.case.stages.conditions import COLUMN_NAME
from cosskwc_fenicsx.case.units import (
    DataPath,
    Flag,
    Integer,
    Length,
    LengthUnit,
    Number,
    Time,
    parse_number,
)
from cosskwc_fenicsx.formats.meshes.dolfinx_mesh import GivenMesh
from cosskwc_fenicsx.runtime.limits import MAX_CELLS

Interval = Annotated[Time, Field(gt=0)]

_Extent = Annotated[Length, Field(ge=1e-12)]
_Count = Annotated[Integer, Field(ge=1, le=MAX_CELLS)]
_PER_AXIS = Field(min_length=1, max_length=3)
FRAMES_PER_STAGE = 10
_COARSE_OVER_FINEST = 8
_WIDEST_IN_METRES = 0.1
BOX_KEYS = ("size", "cells", "cell_size", "periodic", "simplices")


def _points_across(value: Any) -> Any:
    if value != "auto" and (isinstance(value, str) or not 2 <= parse_number(value) <= 10_000):
        raise ValueError('expected "auto", or a number from 2 to 10,000')
    return value


class Mesh(Section):
    """A box with one, two or three axes, or a mesh file."""

    size: Annotated[tuple[_Extent, ...], _PER_AXIS] | None = Field(
        None, description="The box's length along each axis. Left out, the microstructure's own."
    )
    cells: Annotated[tuple[_Count, ...], _PER_AXIS] | None = Field(
        None, description="The number of cells along each axis."
    )
    cell_size: _Extent | None = Field(
        None,
        description="A cell's edge, in place of cells. Left out, the vector model takes four nodes "
        "across a boundary, or with `adapt` eight of the finest cells.",
    )
    degree: Annotated[Integer, Field(ge=1, le=2)] = Field(
        1, description="1 for linear elements, 2 for quadratic ones."
    )
    points_across_grain: Annotated[Any, PlainValidator(_points_across)] | None = Field(
        None,
        description="At finite strain, the [material points](finite-strain.md#resolution) across a "
        'mean grain in a cold stage. `"auto"` takes 24 in 2D and 12 in 3D.',
        json_schema_extra={"default": '`"auto"`, or one for each cell if cells are given'},
    )
    periodic: Annotated[tuple[Flag, ...], Field(max_length=3)] | None = Field(
        None, description="true or false for each axis. Left out, no axis is periodic."
    )
    simplices: Flag = Field(False, description="Cut the box into triangles or tetrahedra.")
    file: DataPath | None = Field(
        None, description="A Gmsh, Neper or XDMF mesh, in place of a box."
    )
    dolfinx: Annotated[GivenMesh, PlainSerializer(lambda mesh: mesh)] | None = Field(
        None, description="From Python: [a DOLFINx mesh](own-mesh.md), in place of a box."
    )
    length_unit: LengthUnit | None = Field(
        None,
        description='The unit of `file` or `dolfinx`, such as `"um"` or `"50 um"`.',
    )
    adapt: Adapt | None = Field(None, description="Makes the mesh follow the boundaries.")

    @property
    def is_box(self) -> bool:
        return self.file is None and self.dolfinx is None

    @property
    def serves_finite_strain(self) -> bool:
        is_plain = self.degree == 1 and not self.simplices and self.adapt is None
        return self.is_box and is_plain and self.dimension != 1

    @property
    def is_all_periodic(self) -> bool:
        return all(self.periodic or [False])

    @property
    def dimension(self) -> int | None:
        """None if only a file can tell."""
        return len(self.size or self.cells or self.periodic or ()) or None

    def resolving(self, node_spacing: float | None, is_finite: bool) -> Self:
        """With the cell sizes that are left out chosen for this spacing of nodes at boundaries."""
        finest, changes = node_spacing and node_spacing * self.degree, dict[str, Any]()
        if self.adapt is not None and self.adapt.finest_cell_size is None:
            if finest is None:
                raise KeyProblem("adapt.finest_cell_size", "missing; this key is required")
            changes["adapt"] = self.adapt.model_copy(update={"finest_cell_size": finest})
        if self.is_box and not (self.cells or self.cell_size):
            if finest is None and self.size:
                raise KeyProblem("cells", "missing; give cells or cell_size")
            if finest is not None and self.adapt is not None:
                finest = _COARSE_OVER_FINEST * (self.adapt.finest_cell_size or finest)
            changes["cell_size"] = finest
            if is_finite:
                changes["points_across_grain"] = self.points_across_grain or "auto"
        mesh = self.model_copy(update=changes)
        mesh._check_cell_count()
        return mesh

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.dolfinx is not None:
            for key in ("file", *BOX_KEYS, "adapt"):
                if getattr(self, key) and (key != "periodic" or any(self.periodic or ())):
                    raise KeyProblem(key, "cannot be given with a DOLFINx mesh")
            size = np.ptp(self.dolfinx.whole.points, axis=0).max()
            if self.length_unit is None and size > _WIDEST_IN_METRES:
                example = 'mesh={"dolfinx": mesh, "length_unit": "um"}'
                cause = f"missing, so the mesh is {size:g} m wide; give its unit, as in {example}"
                raise KeyProblem("length_unit", cause)
        elif self.file is not None:
            for key in ("size", "cells", "cell_size", "simplices", "adapt"):
                if getattr(self, key):
                    raise KeyProblem(key, "describes a box, and cannot be given with file")
            if self.length_unit is None:
                raise KeyProblem("length_unit", 'missing; give the file\'s unit, such as "um"')
        elif self.length_unit is not None:
            raise KeyProblem("length_unit", "applies only to a mesh file")
        if self.cells and self.cell_size:
            raise KeyProblem("cell_size", "give either cells or cell_size, not both")
        for key in ("cells", "periodic"):
            if (values := getattr(self, key)) and len(values) != self.dimension:
                raise KeyProblem(
                    key, f"has {len(values)} value(s), but the mesh is {self.dimension}D"
                )
        self._check_cell_count()
        return self

    def _check_cell_count(self) -> None:
        key, count = "cells", float(math.prod(self.cells or ()))
        if self.size and self.cell_size:
            key, count = "cell_size", math.prod(max(1, x / self.cell_size) for x in self.size)
        if count > MAX_CELLS:
            raise KeyProblem(key, f"gives {count:.3g} cells; the limit is {MAX_CELLS:,}")


class Solver(Section):
    """How each step is solved."""

    linear: Literal["auto", "direct", "iterative"] = Field(
        "auto",
        description='`"direct"` factorises the whole Jacobian, `"iterative"` uses a Krylov '
        'method, and `"auto"` chooses.',
    )
    tolerance: Annotated[Number, Field(gt=0, le=1)] = Field(
        0.02, description="The error allowed in a time step, relative to the step's change."
    )
    petsc: Annotated[dict[str, Any], BeforeValidator(checked_options)] = Field(
        default_factory=dict,
        description="PETSc options, such as `{ snes_rtol = 1e-9, snes_monitor = true }`, of those "
        "that [can neither write files nor run code](troubleshooting.md#options-in-a-case).",
    )


def _own_columns(table: Any) -> Any:
    for name, function in table.items() if isinstance(table, Mapping) else ():
        if not isinstance(name, str) or not COLUMN_NAME.fullmatch(name):
            raise KeyProblem(str(name), "a column's name is a letter, then letters, digits and _")
        if not callable(function):
            raise KeyProblem(name, "expected a Python function of the fields")
    return table


class Output(Section):
    """What a run writes besides its history."""

    fields_every: Interval | None = Field(
        None, description="Simulated time between field frames. Left out, ten frames a stage."
    )
    fields_format: Literal["auto", "vtu", "vtkhdf"] = Field(
        "auto",
        description='`"vtu"`: a file for each rank and frame. `"vtkhdf"`: [one for each frame]'
        '(outputs.md#fields). `"auto"` takes the second on more than 8 ranks, and at finite '
        "strain from 100,000 points, whose frames it then [rounds](outputs.md#rounding).",
    )
    history: Annotated[dict[str, Callable], BeforeValidator(_own_columns)] | None = Field(
        None,
        description="From Python: [columns of your own](python.md#columns-of-your-own), by name.",
    )
    plots: Flag = Field(True, description="Draw pictures when the run ends.")
    checkpoint_every: Interval | None = Field(
        None, description="Simulated time between checkpoints."
    )
    checkpoint_wall_interval: Interval = Field(
        1800.0, description="Time on the clock between checkpoints."
    )
