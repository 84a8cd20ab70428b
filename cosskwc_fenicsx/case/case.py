"""A whole case, from a file or from Python."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationError, field_validator

from cosskwc_fenicsx.case import finite_strain, phase_tables
from cosskwc_fenicsx.case.choices.choice import Choice, at, is_open, with_choices
from cosskwc_fenicsx.case.choices.stages import stage_choices
from cosskwc_fenicsx.case.choices.stored import upgraded
from cosskwc_fenicsx.case.choices.theory import MODEL, earlier_case, theory_choices
from cosskwc_fenicsx.case.choices.width import ANY_WIDTH, WIDTH, narrower_width, width_choice
from cosskwc_fenicsx.case.domain import Domain
from cosskwc_fenicsx.case.domain_builder import build_domain
from cosskwc_fenicsx.case.given_mesh import with_mesh_gathered
from cosskwc_fenicsx.case.grains.microstructure import Microstructure
from cosskwc_fenicsx.case.material.materials import (
    AnyMaterial,
    VectorMaterial,
)
from cosskwc_fenicsx.case.material.overrides import overridden
from cosskwc_fenicsx.case.material.phase import Phases
from cosskwc_fenicsx.case.merging import as_written, difference, merged, only, without
from cosskwc_fenicsx.case.problems import blaming
from cosskwc_fenicsx.case.quantities import parse_quantity, requiring_units
from cosskwc_fenicsx.case.schema import with_right_place
from cosskwc_fenicsx.case.section import (
    MAX_PROBLEMS,
    FolderPath,
    KeyProblem,
    Section,
    paths_relative_to,
    suggestion,
    together,
)
from cosskwc_fenicsx.case.settings import BOX_KEYS, Mesh, Output, Solver
from cosskwc_fenicsx.case.sheet import Frames, Sheet, read_in
from cosskwc_fenicsx.case.stages import consistency
from cosskwc_fenicsx.case.stages.stage import CHOSEN, Stage
from cosskwc_fenicsx.case.toml_text import read_tables, write_tables
from cosskwc_fenicsx.runtime.errors import InputError
from cosskwc_fenicsx.runtime.limits import MAX_STAGES, MAX_STEPS


class Case(Section):
    """A simulation's sample, metal and stages, with the keys of a case file.

    Each table is an attribute that holds SI floats, with every default filled in. In a case of
    several phases, `material` is the first of them that slips.

    Args:
        tables: Those of a case file, as nested dictionaries with the same units in text, or with
            SI floats.

    Raises:
        InputError: With every mistake that it finds.

    Example:
        >>> from cosskwc_fenicsx import Case
        >>> case = Case(
        ...     mesh={"periodic": [True, True]},
        ...     microstructure={"type": "voronoi", "count": 16, "diameter": "20 um"},
        ...     material={"preset": "copper"},
        ...     stage=[{"roll": "50 %"}],
        ... )
        >>> case.strain, case.material.boundary.energy
        ('finite', 0.5)
    """

    kinematics: Literal["plane", "spatial"] = Field(
        "plane",
        description='`"plane"`: plane strain, with rotation about the third axis. `"spatial"`: '
        "three displacements and three rotations. Either works on a mesh of any dimension.",
        json_schema_extra=CHOSEN,
    )
    strain: Literal["small", "finite"] = Field(
        "small",
        description='`"small"`: the Cosserat solid of the paper, up to about 10 %. `"finite"`: '
        "[any deformation](finite-strain.md), under the vector model.",
        json_schema_extra=CHOSEN,
    )
    start_from: FolderPath | None = Field(
        None,
        description="The output folder of an earlier run with this mesh and microstructure. This "
        "run [starts from its end state](checkpoints.md#starting-from-another-run).",
    )
    sheet: Sheet | None = Field(
        None, description="The rolling direction and the sheet's normal.", json_schema_extra=CHOSEN
    )
    mesh: Mesh = Field(
        default_factory=lambda: Mesh.model_validate({}), description="The box or mesh file."
    )
    microstructure: Microstructure = Field(description="The grains at the start.")
    material: AnyMaterial = Field(description="The material, or what its phases have in common.")
    phase: dict[str, VectorMaterial] | None = Field(
        None,
        description="[Several phases](phases.md), each a `[phase.name]` with the keys of "
        "`[material]`.",
    )
    solver: Solver = Field(
        default_factory=lambda: Solver.model_validate({}), description="How steps are solved."
    )
    output: Output = Field(
        default_factory=lambda: Output.model_validate({}), description="What is written, and when."
    )
    stage: Annotated[tuple[Stage, ...], Field(min_length=1, max_length=MAX_STAGES)] = Field(
        description="The stages, each a `[[stage]]`, in order."
    )

    _written: dict[str, Any] = PrivateAttr()
    _choices: tuple[Choice, ...] = PrivateAttr()
    _kept: tuple[Choice, ...] = PrivateAttr()
    _source: Path | None = PrivateAttr()
    _folder: Path = PrivateAttr()
    _phases: Phases = PrivateAttr()
    _stage_phases: tuple[Phases, ...] = PrivateAttr()

    def __init__(self, /, **tables: Any) -> None:
        self._read(tables, None, Path.cwd())

    @property
    def source(self) -> Path | None:
        """The file that the case came from, if any."""
        return self._source

    @property
    def choices(self) -> tuple[Choice, ...]:
        """What was chosen for keys that are left out. Each prints as a line, with its reason."""
        return self._choices

    @property
    def written(self) -> dict[str, Any]:
        """Its tables as they were given, with no default filled in."""
        return as_written(self._written)

    @cached_property
    def domain(self) -> Domain:
        """The box or mesh and its grains. Data files are read on first use."""
        spatial = self.kinematics == "spatial"
        try:
            return build_domain(
                self.mesh,
                self.microstructure,
                self._phases,
                self.stage,
                self._stage_phases,
                spatial,
                self.is_finite,
                inherits_grains=self.start_from is not None,
            )
        except (InputError, KeyProblem) as error:
            raise _input_error(self._source, error) from None

    @property
    def is_finite(self) -> bool:
        """Whether its strain is."""
        return self.strain == "finite"

    @property
    def needs_mechanics(self) -> bool:
        """Whether any timed stage leaves the displacement free."""
        return any(stage.is_mechanical for stage in self.stage)

    def material_in(self, index: int) -> AnyMaterial:
        """The material during a stage.

        Args:
            index: The stage, counted from 0.
        """
        return self._stage_phases[index].leading.material

    def phases_in(self, index: int | None = None) -> Phases:
        """The phases during a stage, each with its `name` and `material`.

        Args:
            index: The stage, counted from 0. Left out, they have no stage's changes.
        """
        return self._phases if index is None else self._stage_phases[index]

    def hottest_in(self, index: int) -> float | None:
        """The highest temperature of a stage, in K, if it or one before it gives any.

        Args:
            index: The stage, counted from 0.
        """
        given = [stage.temperatures for stage in self.stage[: index + 1] if stage.temperatures]
        return max(self.stage[index].temperatures or given[-1][-1:]) if given else None

    def strain_rate_in(self, index: int) -> float:
        """The equivalent strain rate that a stage imposes at finite strain, in 1/s, or else 0.

        Args:
            index: The stage, counted from 0.
        """
        rate = self.stage[index].gradient_rate
        if rate is None or not self.is_finite:
            return 0.0
        stretching = (rate + rate.T) / 2
        # The lateral strains of a uniaxial test are not among those given.
        return float(
            max(np.linalg.norm(stretching, 2), np.linalg.norm(stretching) * (2 / 3) ** 0.5)
        )

    def moves_boundaries(self, index: int) -> bool:
        """Whether a stage is hot and long enough for any boundary of the vector model to move.

        Args:
            index: The stage, counted from 0.
        """
        conditions = self.hottest_in(index), self.stage[index].seconds, self.strain_rate_in(index)
        return any(each.material.can_move(*conditions) for each in self.phases_in(index))

    def keeping(self, choices: Iterable[Choice]) -> Case:
        """A new case, with the values that a stored run began with.

        Args:
            choices: Those values.
        """
        return _built(self._written, self._source, self._folder, (*self._kept, *choices))

    def updated(self, changes: Mapping[str, Any]) -> Case:
        """A new case, as if these keys had been edited in this one's file.

        Args:
            changes: Tables are merged and lists replaced; None removes a key. To edit stages in
                place, give a table by stage name: `{"stage": {"anneal": {"duration": "5 s"}}}`.
        """
        try:
            changes = as_written(with_mesh_gathered(changes), keep_none=True)
        except KeyProblem as problem:
            raise _input_error(self._source, problem) from None
        tables = dict(self._written)
        if isinstance(material := changes.get("material"), Mapping):
            tables["material"] = overridden(tables.get("material", {}), self.material, material)
            del changes["material"]
        for name, known in (self.phase or {}).items():
            if isinstance(own := at(changes, f"phase.{name}"), Mapping):
                edited = overridden(tables["phase"][name], known, own)
                tables["phase"] = {**tables["phase"], name: edited}
                del changes["phase"][name]
        if isinstance(mesh := changes.get("mesh"), Mapping) and only(mesh, ("cells", "cell_size")):
            tables["mesh"] = without(tables.get("mesh", {}), ("cells", "cell_size"))
        if isinstance(mesh, Mapping) and only(mesh, ("dolfinx",)):
            tables["mesh"] = without(tables.get("mesh", {}), (*BOX_KEYS, "file", "length_unit"))
        grains = changes.get("microstructure")
        if isinstance(grains, Mapping) and grains.get("type") not in (
            None,
            self.microstructure.type,
        ):
            del tables["microstructure"]
        if isinstance(by_name := changes.get("stage"), Mapping):
            changes["stage"] = self._edited_stages(by_name)
        return _built(merged(tables, changes), self._source, self._folder)

    def to_toml(self) -> str:
        """The case with every default written out, in SI units. It loads back equal."""
        return write_tables(self._resolved())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Case):
            return NotImplemented
        try:
            return self._resolved() == other._resolved()
        except ValueError:  # NumPy arrays have no single truth value
            return self.to_toml() == other.to_toml()

    @field_validator("stage", mode="before")
    @classmethod
    def _name_stages(cls, stages: Any) -> Any:
        if not isinstance(stages, list):
            return stages
        return [
            {"name": f"stage {number}", **stage} if isinstance(stage, Mapping) else stage
            for number, stage in enumerate(stages, 1)
        ]

    def _read(
        self,
        tables: Mapping[str, Any],
        source: Path | None,
        folder: Path,
        kept: tuple[Choice, ...] = (),
    ) -> Self:
        try:
            written = upgraded(as_written(with_mesh_gathered(tables)))
            with paths_relative_to(folder):
                choices = self._complete(written, kept, source)
            self._written, self._source, self._folder = written, source, folder
            self._choices, self._kept = (*kept, *choices), kept
        except KeyProblem as problem:
            problems = [with_right_place(each, Case) for each in problem.each]
            lines = [str(_input_error(source, each)) for each in problems[:MAX_PROBLEMS]]
            lines += ["and more"] * (len(problems) > MAX_PROBLEMS)
            raise InputError("\n".join(lines)) from None
        except RecursionError:
            raise _input_error(source, "tables or lists are nested too deeply") from None
        return self

    def _complete(
        self, written: Mapping[str, Any], kept: tuple[Choice, ...], source: Path | None
    ) -> list[Choice]:
        """Each round of choices needs the case that the rounds before it give."""
        tables = with_choices(phase_tables.with_common_width(written), kept)
        keeps_width = any(choice.key == WIDTH for choice in kept)
        choices = theory_choices(tables)
        known, names_model = with_choices(tables, choices), not is_open(tables, MODEL)
        if at(known, MODEL) == "vector" and is_open(known, WIDTH):
            self._validate(draft := with_choices(known, [ANY_WIDTH]))
            # So wide a boundary never moves, and only the slip laws of these choices matter.
            self._validate(with_choices(draft, stage_choices(self, draft, names_model)))
            earlier = at(phase_tables.with_common_width(earlier_case(known)), WIDTH)
            try:
                choices.append(width_choice(self, earlier and parse_quantity(earlier, "m")))
            except InputError as error:
                raise _input_error(source, error) from None
        self._validate(known := with_choices(tables, choices))
        if self.is_finite and not is_open(tables, WIDTH) and not keeps_width:
            try:
                narrower = narrower_width(self)
            except InputError as error:
                raise _input_error(source, error) from None
            if narrower is not None:
                own = (f"{key}.boundary.width" for key in phase_tables.material_tables(tables))
                keys = dict.fromkeys([WIDTH, *(key for key in own if at(tables, key))])
                choices += [replace(narrower, key=key) for key in keys]
                self._validate(known := with_choices(tables, choices))
        if of_stages := list(stage_choices(self, known, names_model)):
            self._validate(with_choices(known, of_stages))
        self._check_stages()
        return sorted([*choices, *of_stages], key=lambda c: -1 if c.stage is None else c.stage)

    def _validate(self, tables: Mapping[str, Any]) -> None:
        if tables.get("strain") == "small":
            finite_strain.check_small_strain(tables)
        named, known = phase_tables.validated_phases(tables) if "phase" in tables else None, {}
        if named:
            materials = {each.name: each.material for each in named}
            known = {"material": named.leading.material, "phase": materials}
        sheet = None
        with suppress(ValidationError):  # which is reported with the rest
            sheet = Sheet.model_validate(tables.get("sheet"))
        with blaming("", tables), read_in(Frames.of(sheet, tables.get("kinematics") == "spatial")):
            super().__init__(**{**tables, **known})
        self._phases = named or Phases({"": self.material})
        for phase in self._phases:
            phase.material.used_in(self.kinematics)
        finite_strain.check_mesh_and_phases(self.is_finite, self.mesh, self._phases)
        self._choose_cell_sizes()
        self._stage_phases = self._for_each_stage(partial(self._phases_of_stage, tables))
        self._for_each_stage(self._check_mobility)

    def _check_mobility(self, index: int) -> None:
        with blaming(f"stage[{index + 1}]", {}):
            held = self.stage[index].temperatures or filter(None, [self.hottest_in(index)])
            for temperature, phase in product(held, self.phases_in(index)):
                consistency.check_temperature(temperature, phase.material.mobility)

    def _for_each_stage[T](self, function: Callable[[int], T]) -> tuple[T, ...]:
        """A mistake in one stage does not hide those in the next."""
        results, problems = [], list[KeyProblem]()
        for index in range(len(self.stage)):
            try:
                results.append(function(index))
            except KeyProblem as problem:
                problems += problem.each
        if problems:
            raise together(problems)
        return tuple(results)

    def _choose_cell_sizes(self) -> None:
        with blaming("mesh", {}):
            mesh = self.mesh.resolving(self.material.boundary.node_spacing, self.is_finite)
        object.__setattr__(self, "mesh", mesh)

    def _phases_of_stage(self, tables: Mapping[str, Any], index: int) -> Phases:
        with blaming(f"stage[{index + 1}]", {}):
            return phase_tables.in_stage(self._phases, tables, self.stage[index], self.kinematics)

    def _check_stages(self) -> None:
        held: list[float] = []
        for index, stage in enumerate(self.stage):
            with blaming(f"stage[{index + 1}]", {}):
                consistency.check_kinematics(stage, self.kinematics)
                finite_strain.check_stage(self.is_finite, stage)
                consistency.check_mesh(stage, self.mesh, self.is_finite)
                consistency.check_loads(stage, self.material)
                held = stage.temperatures or held[-1:]
                for phase in self.phases_in(index) if stage.duration else ():
                    consistency.check_slip_temperatures(held, phase.material.plasticity)
        longest = max(stage.duration or 0 for stage in self.stage)
        for key in ("fields_every", "checkpoint_every"):
            if (interval := getattr(self.output, key)) and longest > MAX_STEPS * interval:
                raise KeyProblem(f"output.{key}", f"fits over {MAX_STEPS:,} times into a stage")

    def _edited_stages(self, by_name: Mapping[str, Any]) -> list[dict[str, Any]]:
        names = [stage.name for stage in self.stage]
        for name, changes in by_name.items():
            if name not in names:
                cause = f"no stage has this name; {suggestion(name, names)}"
                raise _input_error(self._source, KeyProblem(f"stage.{name}", cause))
            if not isinstance(changes, Mapping):
                raise _input_error(self._source, f"stage.{name}: expected a table of keys")
        written = zip(names, self._written["stage"], strict=True)
        return [merged(stage, by_name.get(name, {})) for name, stage in written]

    def _resolved(self) -> dict[str, Any]:
        tables = as_written(self)
        bases = tables["phase"] if self.phase else {"": tables["material"]}
        for stage, phases in zip(tables["stage"], self._stage_phases, strict=True):
            each = {p.name: difference(bases[p.name], as_written(p.material)) for p in phases}
            changes = {name: own for name, own in each.items() if own}
            for key in ("material", "phase"):
                stage.pop(key, None)
            if changes:
                stage |= {"phase": changes} if self.phase else {"material": changes[""]}
        for base in bases.values() if self.is_finite else ():
            base.setdefault("plasticity", "none")
        return without(tables, ["material"] if self.phase else [])


def load_case(path: str | PathLike[str]) -> Case:
    """Read a case file.

    Args:
        path: The file. Paths in it are relative to its folder.

    Raises:
        InputError: With every mistake that it finds.
    """
    path = Path(path)
    with requiring_units():
        return _built(read_tables(path), path, path.absolute().parent)


def load_completed(
    path: str | PathLike[str], complete: Callable[[dict[str, Any]], Mapping[str, Any]]
) -> Case:
    """Read a case file that leaves out keys, which `complete` adds to its tables."""
    path = Path(path)
    with requiring_units():
        return _built(complete(read_tables(path)), path, path.absolute().parent)


def with_tables(case: Case, tables: Mapping[str, Any]) -> Case:
    """A new case, in which these replace its own whole."""
    return _built({**case._written, **tables}, case._source, case._folder)


def _built(
    tables: Mapping[str, Any], source: Path | None, folder: Path, kept: tuple[Choice, ...] = ()
) -> Case:
    return Case.__new__(Case)._read(tables, source, folder, kept)


def _input_error(source: Path | None, cause: Exception | str) -> InputError:
    named = source is None or str(cause).startswith(f"{source}: ")
    return InputError(str(cause) if named else f"{source}: {cause}")
