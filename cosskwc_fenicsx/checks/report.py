"""Check a case before it runs: its size, and whether its parameters suit its grains and mesh."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cosskwc_fenicsx.boundaries.resolution import has_boundary_grid
from cosskwc_fenicsx.boundaries.survey import (
    Resolution,
    cell_size_across_boundaries,
    describe_neighbours,
    survey,
)
from cosskwc_fenicsx.boundaries.theories import theory_of
from cosskwc_fenicsx.case.case import Case
from cosskwc_fenicsx.case.choices.choice import KEPT
from cosskwc_fenicsx.case.choices.theory import MOBILITY_TEMPERATURE
from cosskwc_fenicsx.case.history_columns import check_column_names
from cosskwc_fenicsx.case.material.metal import ROOM_TEMPERATURE
from cosskwc_fenicsx.checks.disk import DiskNeed, disk_need, free_space
from cosskwc_fenicsx.checks.finite_strain import describe, finite_strain_warnings
from cosskwc_fenicsx.checks.loads import load_warnings
from cosskwc_fenicsx.checks.nucleation import check_nucleation
from cosskwc_fenicsx.checks.phases import phase_warnings
from cosskwc_fenicsx.checks.presets import (
    check_hot_deformation,
    illustrative_lines,
    preset_warnings,
)
from cosskwc_fenicsx.checks.resources import (
    ProblemSize,
    check_indices,
    machine_memory,
    problem_size,
    process_memory,
)
from cosskwc_fenicsx.checks.symmetry import symmetry_warnings
from cosskwc_fenicsx.runtime.errors import InputError
from cosskwc_fenicsx.runtime.quantity_text import length_text


@dataclass(frozen=True)
class Report:
    lines: list[str]
    warnings: list[str]


def check_case(
    case: Case, machines: int = 1, ranks: int = 1, stored: int = 0, output: Path | None = Path()
) -> Report:
    """Describe a case and warn of poor choices in it.

    Args:
        case: The case.
        machines: How many like this one the run will have.
        ranks: How many it will have in all.
        stored: How many of its first stages are those of a run that it resumes.
        output: The folder that it will write to, or None if it writes nothing.

    Returns:
        Its `lines` describe the case, and its `warnings` say what to change.

    Raises:
        InputError: If the case cannot fit in the memory or in PETSc's indices, names a column
            that is none, or deforms a hot metal by its cold slip law.
    """
    check_column_names(case)
    check_hot_deformation(case, stored)
    size = problem_size(case, machines, ranks)
    report = _check_size(case, size, machines, ranks)
    check_indices(case, size, max(ranks, machines))
    report.lines.extend(case.domain.notes)
    report.warnings.extend([*case.domain.warnings, *phase_warnings(case)])
    if case.is_finite:
        report.lines.extend(describe(case, ranks))
        report.warnings.extend(finite_strain_warnings(case))
    found = survey(case)
    # At finite strain the boundaries have a grid of their own, whatever the cells.
    spacing = case.material.boundary.node_spacing if case.is_finite else None
    cell_size = spacing or cell_size_across_boundaries(case)
    mesh = Resolution(cell_size, case.mesh.degree, len(case.domain.size))
    if neighbours := "; ".join(describe_neighbours(found)):
        report.lines.append(neighbours + f"; cells of {length_text(cell_size)}" * (not spacing))
    # Stages that repeat an earlier one's parameters and boundaries have nothing to add.
    seen, said = set(), set()
    for index, stage in enumerate(case.stage):
        material, present = case.material_in(index), found.subset(found.first_stages <= index)
        key = (repr(material.boundary), found.stored_energy(material), len(present.angles))
        if key in seen or (case.is_finite and not has_boundary_grid(case, index)):
            continue
        seen.add(key)
        is_own = key[:2] != (repr(case.material.boundary), found.stored_energy(case.material))
        place = f'stage "{stage.name}": ' if is_own or stage.adds_grains else ""
        for warning in theory_of(material).warnings(material, present, mesh):
            if warning not in said:
                said.add(warning)
                report.warnings.append(place + warning)
    report.warnings.extend(theory_of(case.material).case_warnings(case, found, mesh))
    lines, warnings = check_nucleation(case)
    report.lines.extend([*lines, *illustrative_lines(case)])
    if output is not None:
        _add_disk(
            report,
            case if not stored and machines == 1 else None,
            disk_need(case, size.cells),
            free_space(output),
        )
    if case.choices:
        report.lines.extend(["chosen for you:", *(f"  {choice}" for choice in case.choices)])
    report.warnings.extend(warnings)
    report.warnings.extend(_temperature_warnings(case))
    report.warnings.extend(load_warnings(case))
    report.warnings.extend(preset_warnings(case))
    report.warnings.extend(symmetry_warnings(case))
    return report


def _add_disk(report: Report, new: Case | None, need: DiskNeed, free: float) -> None:
    """A `new` run is refused if it cannot fit, however well its frames compress."""
    line = f"up to {need.frames:,} frames, and about {_bytes(need.size)} of disk"
    report.lines.append(line)
    if need.size > free:
        message = (
            f"output: the run writes {line}, but {_bytes(max(free, 1))} are free. Raise "
            "output.fields_every, or write to another disk"
        )
        if new and need.size > 3 * free and not any(stage.until for stage in new.stage):
            raise InputError(f"{new.source}: {message}" if new.source else message)
        report.warnings.append(message)


def _check_size(case: Case, size: ProblemSize, machines: int, ranks: int) -> Report:
    available, allowed = machines * machine_memory(), max(ranks, machines) * process_memory()
    is_limited, available = allowed < available, min(allowed, available)
    line = (
        f"{size.cells:,} cells, {size.unknowns:,} unknowns, about {_bytes(size.memory)} of memory"
    )
    line += f" on {ranks:,} ranks" * (ranks > 1)
    if size.memory < 0.8 * available:
        return Report([line], [])
    dimension, room = len(case.domain.size), 0.7 * available - size.overhead
    advice = "Use fewer ranks on each machine, or more machines"
    if room > 0.2 * available or ranks <= machines:
        excess = (size.memory - size.overhead) / max(room, 0.2 * available)
        coarser = max(excess ** (1 / dimension), 1.1)
        advice = f"Use cells {coarser:.3g} times as large, a smaller sample or more machines"
    if size.factorisation and size.memory - size.factorisation < 0.8 * available:
        advice += ', or solver.linear = "auto"'
    if is_limited:
        advice += ", or raise the limit that `ulimit` has set on memory"
    cause = f"the case needs about {_bytes(size.memory)} of memory for {size.unknowns:,} unknowns"
    message = f"mesh: {cause}, and {_bytes(available)} are available. {advice}"
    if size.memory > available:
        raise InputError(f"{case.source}: {message}" if case.source else message)
    return Report([line], [message])


def _temperature_warnings(case: Case) -> Iterator[str]:
    for choice in case.choices:
        if choice.key.endswith(MOBILITY_TEMPERATURE) and choice.reason != KEPT:
            yield (
                f"{choice.key.removesuffix('reference_temperature')}high_angle is taken to hold at "
                f"{choice.value}, so another "
                "temperature of that stage would anneal no faster. Give its reference_temperature"
            )
    idle = [
        stage.name
        for index, stage in enumerate(case.stage)
        if set(stage.temperatures) - {ROOM_TEMPERATURE}
        and not case.material_in(index).uses_temperature
    ]
    if idle:
        yield (
            f'stage "{idle[0]}": the temperature has no effect. Set '
            "material.mobility.activation_energy and reference_temperature"
        )


def _bytes(count: float) -> str:
    power = min(max(int(math.log10(count) // 3), 2), 5)
    return f"{float(f'{count / 1000**power:.2g}'):g} {'MGTP'[power - 2]}B"
