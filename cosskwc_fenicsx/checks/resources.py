"""The size of a case's discrete problem, and the memory that there is for it."""

from __future__ import annotations

import math
import os
import resource
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path, PurePosixPath

from cosskwc_fenicsx.boundaries.theories import theory_of
from cosskwc_fenicsx.case.case import Case
from cosskwc_fenicsx.checks.finite_sizes import StageSize, stage_sizes
from cosskwc_fenicsx.runtime.errors import InputError

_LARGEST_INDEX = 2**31 - 1
_BASE_BYTES = 260e6  # the libraries of one rank
_MAPPED_BYTES = 600e6  # of address space, which they reserve and do not fill
# Fitted to the peak resident memory of runs on one rank.
_BYTES_PER_MATRIX_ENTRY = 33
_BYTES_PER_POINT = 920
_BYTES_PER_PLASTIC_POINT = 3100
_BYTES_PER_READ_CELL, _BYTES_PER_GATHERED_CELL = 200, 590
_BYTES_PER_FACTOR_ENTRY = 8
_BYTES_PER_FINITE_POINT, _BYTES_PER_DEFORMING_POINT = 1270, (780, 730)  # in 2D and 3D
_BYTES_PER_GRID_NODE = 110
_BYTES_PER_EXPLICIT_UNKNOWN = 100
_BYTES_PER_EXPLICIT_CELL = (600, 1200, 2400)  # by dimension


@dataclass(frozen=True)
class ProblemSize:
    cells: int
    unknowns: int
    memory: float  # bytes, over all ranks
    factorisation: float  # the part of it that a direct solver takes
    overhead: float  # the part that each further rank or machine adds to
    matrix_entries: float


def problem_size(case: Case, machines: int = 1, ranks: int = 1) -> ProblemSize:
    if case.is_finite:
        stages = zip(case.stage, stage_sizes(case), strict=True)
        sizes = (_finite_size(case, s.is_mechanical, n, max(ranks, machines)) for s, n in stages)
        return max(sizes, key=lambda size: size.memory)
    domain, degree = case.domain, case.mesh.degree
    dimension = len(domain.size)
    if domain.cells is not None:
        counts = domain.meshed_cells.tolist()
        along = [degree * n + (not wraps) for n, wraps in zip(counts, domain.periodic, strict=True)]
        simplices, nodes = case.mesh.simplices, math.prod(along)
        cells = math.prod(counts) * (math.factorial(dimension) if simplices else 1)
        thinness = math.prod(sorted(along)[:-1]) / nodes ** (1 - 1 / dimension)
        if case.mesh.adapt is not None:
            cubes = math.prod(counts) + _fine_cubes(case)
            simplices, nodes = True, cubes * degree**dimension
            cells = cubes * math.factorial(dimension)
    else:
        mesh = domain.mesh_file
        assert mesh is not None
        cells, simplices = len(mesh.cells), mesh.cells.shape[1] == dimension + 1
        nodes, thinness = len(mesh.points) * degree**dimension, 1.0
    explicit = theory_of(case.material).explicit_unknowns(case.material)
    fields = ((4 if case.kinematics == "plane" else 7) - bool(explicit)) * (
        not explicit or case.needs_mechanics
    )

    neighbours = (degree + 2) ** dimension * (0.65 if simplices and dimension > 1 else 1)
    points = cells * (degree + 1) ** dimension * (0.6 if simplices else 1)
    per_point = _BYTES_PER_PLASTIC_POINT if case.material.plasticity else _BYTES_PER_POINT
    stepped = bool(explicit) * (_BYTES_PER_EXPLICIT_CELL[dimension - 1] * cells)
    stepped += _BYTES_PER_EXPLICIT_UNKNOWN * explicit * nodes
    entries = nodes * neighbours * fields**2
    assembled = _BYTES_PER_MATRIX_ENTRY * entries + bool(fields) * per_point * points
    # Nested dissection fills in as n log n in 2D and as n^(4/3) in 3D; a slender box fills less.
    fill = (0, 4.6 * math.log2(nodes + 1), 25 * nodes ** (1 / 3))[dimension - 1]
    fill *= thinness ** (dimension / 4) * (1 + 0.3 * sum(domain.periodic))
    factorisation = _BYTES_PER_FACTOR_ENTRY * nodes * max(fill, neighbours) * fields**2
    # "auto" factorises only small problems, or as a last resort.
    if case.solver.linear != "direct":
        factorisation = 0
    overhead = max(ranks, machines) * _BASE_BYTES
    if case.mesh.dolfinx is not None:
        overhead += ranks * cells * _BYTES_PER_GATHERED_CELL
    elif case.mesh.file is not None:
        overhead += machines * cells * _BYTES_PER_READ_CELL
    memory = overhead + stepped + assembled + factorisation
    return ProblemSize(cells, nodes * (fields + explicit), memory, factorisation, overhead, entries)


def _finite_size(case: Case, is_solved: bool, size: StageSize, ranks: int) -> ProblemSize:
    """That of one stage, with each point as a cell, and a weight for each node of its grid."""
    dimension, overhead = len(case.domain.size), ranks * _BASE_BYTES
    displacements = is_solved * (2 + case.material.is_spatial) * size.points // 2**dimension
    each = _BYTES_PER_FINITE_POINT + is_solved * _BYTES_PER_DEFORMING_POINT[dimension - 2]
    memory = overhead + each * size.points + _BYTES_PER_GRID_NODE * size.nodes
    entries = displacements * 3**dimension * (2 + case.material.is_spatial)
    return ProblemSize(size.points, displacements + size.nodes, memory, 0, overhead, entries)


def check_indices(case: Case, size: ProblemSize, ranks: int) -> None:
    """PETSc numbers all unknowns, and each rank's matrix entries. Raises InputError."""
    if size.unknowns > _LARGEST_INDEX:
        cause, advice = f"{size.unknowns:,} unknowns", "larger cells or a smaller sample"
    elif size.matrix_entries > ranks * _LARGEST_INDEX:
        cause = f"{size.matrix_entries / ranks:.2g} matrix entries on each rank"
        advice = f"{math.ceil(size.matrix_entries / _LARGEST_INDEX)} ranks or more"
    else:
        return
    with suppress(InputError):  # `cosskwc check` needs no solver
        if import_module("cosskwc_fenicsx.runtime.backend").has_long_indices():
            return
    raise InputError(
        f"{case.source}: " * bool(case.source) + f"mesh: the case has {cause}, and PETSc's 32-bit "
        f"indices end at {_LARGEST_INDEX:,}. Use {advice}, or a PETSc with 64-bit indices"
    )


def _fine_cubes(case: Case) -> int:
    """An estimate for an adaptive mesh: a band about the first boundaries and all nuclei."""
    domain, adapt, a = case.domain, case.mesh.adapt, case.material.boundary.decay_length
    assert adapt is not None
    dimension, edge = len(domain.size), adapt.finest_edge(domain)
    nuclei = [(1, nucleus.radius) for stage in case.stage for nucleus in stage.nuclei]
    for stage in case.stage:
        if table := stage.nucleation_table:
            count = table.expected(stage.seconds)
            # They are meant to grow until they meet.
            spacing = (domain.size.prod() / count) ** (1 / dimension)
            nuclei.append((count, max(table.radius or 0, spacing / 2)))
    rims = sum(count * (2 * radius) ** (dimension - 1) for count, radius in nuclei)
    rims *= (2, math.pi, math.pi)[dimension - 1]
    # The core and the dip in eta, the margins, and the cells that grade into the coarse grid.
    thickness = 4 * a + 2 * adapt.reach(domain, a) + 6 * edge
    band = (domain.grains.boundary_area() + rims) * thickness
    return round(min(band, domain.size.prod()) / edge**dimension)


def machine_memory(root: Path = Path("/")) -> float:
    """In bytes: the physical memory, or the limit of a container or batch job if that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        path = PurePosixPath(group.lstrip("/"))
        for each in (path, *path.parents):  # a limit on any enclosing group applies
            text = _text(root / "sys/fs/cgroup" / folder / each / name).strip()
            limits += [int(text)] if text.isdigit() else []
    return min(limits)


def process_memory() -> float:
    """In bytes: what `ulimit` lets one rank use."""
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    whole, data = (math.inf if limit == resource.RLIM_INFINITY else limit for limit in limits)
    return max(min(whole - _MAPPED_BYTES, data), 1.0)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
