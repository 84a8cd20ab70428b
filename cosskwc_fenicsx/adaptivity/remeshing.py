"""Samples on meshes that suit their state. Without [mesh.adapt], the mesh never changes."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from cosskwc_fenicsx.adaptivity import vertices
from cosskwc_fenicsx.adaptivity.criteria import Criteria
from cosskwc_fenicsx.adaptivity.meshing import cells_with, geometry_of
from cosskwc_fenicsx.adaptivity.transfer import moved
from cosskwc_fenicsx.boundaries.models import make_sample
from cosskwc_fenicsx.boundaries.sample import Sample
from cosskwc_fenicsx.case import Case
from cosskwc_fenicsx.case.microstructure import Nucleus
from cosskwc_fenicsx.discretization.meshes import Geometry, build_geometry
from cosskwc_fenicsx.model.parameters import Scales
from cosskwc_fenicsx.runtime.errors import InputError


def initial_sample(case: Case, comm: MPI.Comm) -> Sample:
    """The case's mesh, holding its grains."""
    length = Scales.of(case.material).length
    if case.mesh.adapt is None:
        return _seeded(case, build_geometry(comm, case.domain, case.mesh.simplices, length))
    criteria = Criteria(case)
    if (cubes := criteria.hierarchy.cube_count) < comm.size:
        # Said now, since a run may coarsen all the way.
        raise InputError(
            f"mesh: {comm.size} ranks cannot share {cubes} coarse cells; "
            "use fewer ranks or more cells"
        )
    hierarchy = criteria.hierarchy

    def seeded_with(wanted: np.ndarray) -> Sample:
        return _seeded(case, geometry_of(comm, hierarchy, cells_with(comm, hierarchy, wanted)))

    sharp = vertices.about_grains(criteria, comm, case.domain.grains, length)
    # A draft, fine only at the sharp boundaries, shows how far their profiles reach.
    sample = seeded_with(np.append(sharp, vertices.about_boundaries(criteria, seeded_with(sharp))))
    _remember(sample, criteria.needed_cells(sample))
    return sample


def needs_new_mesh(sample: Sample) -> bool:
    """Whether a boundary nears the edge of the fine cells, or many of them are not needed."""
    return sample.case.mesh.adapt is not None and Criteria(sample.case).is_outgrown(sample)


def remesh(sample: Sample) -> Sample:
    """A new sample with the same state, and the same `record`, on a mesh made for it."""
    criteria = Criteria(sample.case)
    new = moved(sample, criteria.hierarchy, _suiting(criteria, sample))
    _remember(new, criteria.needed_cells(new))
    return _with_free_energy(new)


def refine_for_nuclei(sample: Sample, nuclei: Sequence[Nucleus]) -> Sample:
    """The sample on a mesh that is ready for these nuclei. They are not yet seeded."""
    if sample.case.mesh.adapt is None or not nuclei:
        return sample
    criteria, length = Criteria(sample.case), sample.scales.length
    rims = vertices.about_nuclei(criteria, sample.spaces.comm, nuclei, length)
    sharp = np.append(_suiting(criteria, sample), rims)
    draft = moved(sample, criteria.hierarchy, sharp)
    draft.use_material(sample.case.material_in(sample.state.record.stage))
    draft.seed_nuclei(nuclei)
    wanted = np.append(sharp, vertices.about_boundaries(criteria, draft))
    needed = criteria.needed_cells(draft)
    del draft
    new = moved(sample, criteria.hierarchy, wanted)
    _remember(new, needed)
    return _with_free_energy(new)


def _seeded(case: Case, geometry: Geometry) -> Sample:
    sample = make_sample(case, geometry)
    sample.use_material(case.material_in(0))
    sample.seed_grains()
    return sample


def _suiting(criteria: Criteria, sample: Sample) -> np.ndarray:
    return np.append(
        vertices.about_boundaries(criteria, sample),
        vertices.holding_variations(criteria, sample),
    )


def _remember(sample: Sample, needed_cells: int) -> None:
    """Each cell holds the count, so that a checkpoint brings it back on any ranks."""
    spaces = sample.spaces
    spaces.geometry.cell_data["needed_cells"] = np.full(len(spaces.cells), needed_cells)


def _with_free_energy(sample: Sample) -> Sample:
    sample.state.record.free_energy = sample.free_energy()
    return sample
