"""The grains in a frame, with their sizes, orientations, densities and neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cosskwc_fenicsx.analysis.connectivity import Adjacency
from cosskwc_fenicsx.analysis.watershed import find_grains
from cosskwc_fenicsx.microstructure import misorientations, symmetry
from cosskwc_fenicsx.microstructure.grains import UNIT_BALLS
from cosskwc_fenicsx.output.frame import Frame
from cosskwc_fenicsx.runtime.batches import batches, in_batches

FIELDS_NEEDED = (
    "eta",
    "orientation_quaternion",
    "curvature_per_m",
    "volume",
    "dislocation_density_per_m2",
    "node_number",
    "crystal",
    "lamella",
    "phase",
    "twinned_fraction",
    "particle_fraction",
    "recrystallised",
)
type Groups = Sequence[np.ndarray]  # each phase's symmetry

THRESHOLD_DEG = 2.0
_CELLS_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class GrainMap:
    """The grains of one frame, from the largest down. They fill the mesh.

    Attributes:
        labels: Each cell's grain.
        volumes: In m³; areas in 2D, and lengths in 1D.
        diameters: Of the ball, disc or segment of equal volume, in m.
        orientations: Mean quaternions of the interiors, scalar first.
        dislocation_densities: Volume means, in 1/m².
        pairs: The grains that are neighbours, shaped (pairs, 2), the lower index first.
        misorientations_deg: Each pair's disorientation, or NaN between two phases.
        sides: Each grain's boundaries with others: its sides in 2D, and its faces in 3D. A
            neighbour that it meets in two places counts twice.
        boundary_areas: Each pair's, in m²; lengths in 2D. What lies in particles is left out.
        is_sigma3: Whether each pair of cubic crystals is a twin, within Brandon's 8.66°.
        phases: Each grain's phase, by its place in `Results.phases`.

    Example:
        >>> from cosskwc_fenicsx import Results
        >>> grains = Results("rolled").grains(0)
        >>> print(grains.count, f"grains in {grains.volumes.sum() * 1e12:.0f} um^2")
        9 grains in 1600 um^2
    """

    labels: np.ndarray
    volumes: np.ndarray
    diameters: np.ndarray
    orientations: np.ndarray
    dislocation_densities: np.ndarray
    pairs: np.ndarray
    misorientations_deg: np.ndarray
    sides: np.ndarray
    boundary_areas: np.ndarray
    is_sigma3: np.ndarray
    phases: np.ndarray

    @property
    def count(self) -> int:
        """The number of grains."""
        return len(self.volumes)

    @property
    def sigma3_fraction(self) -> float:
        """The twins' share of the boundaries within phases, by area or in 2D by length."""
        total = self.boundary_areas[np.isfinite(self.misorientations_deg)].sum()
        return float(self.boundary_areas[self.is_sigma3].sum() / total) if total else 0.0


def scalar_last(quaternions: np.ndarray) -> np.ndarray:
    """From the order of the results to that of the rest of the package."""
    return np.roll(quaternions, -1, axis=-1)


def cell_orientations(frame: Frame, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
    return scalar_last(frame.cell_data["orientation_quaternion"][cells])


def crystal_numbers(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """A name for each crystal and annealing twin that lasts from frame to frame, and for each cell
    the place of its own among them."""
    names = frame.cell_data["crystal"].astype(np.int64)
    lamellae = frame.cell_data.get("lamella", np.zeros(1, int))
    least, span = int(lamellae.min()), int(np.ptp(lamellae)) + 1
    codes = names * span + (lamellae - least)
    is_present = np.bincount(codes) > 0
    crystals, twins = np.divmod(np.flatnonzero(is_present), span)
    return crystals + (twins + least) * 2**32, (np.cumsum(is_present) - 1)[codes]


def cell_disorder(frame: Frame) -> np.ndarray:
    """1 - η², which is 0 in a perfect crystal."""
    at_nodes = (1 - frame.point_data["eta"] ** 2).clip(0)
    return in_batches(lambda cells: at_nodes[cells].mean(axis=1), frame.cells)


def grains_in(
    frame: Frame, adjacency: Adjacency, groups: Groups, threshold_deg: float = THRESHOLD_DEG
) -> GrainMap:
    if frame.is_deformed:
        return _crystals_in(frame, adjacency, groups, threshold_deg)
    orientations, data, group = cell_orientations(frame), frame.cell_data, groups[0]
    curvature, weights = data["curvature_per_m"], data["volume"]

    def alike(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        angles = symmetry.disorientation_angle(orientations[one], orientations[other], group)
        return angles < np.radians(threshold_deg)

    flattest = find_grains(curvature, cell_disorder(frame), adjacency, alike)
    labels = _by_size(flattest, weights)
    # The margin counts a uniform bend whole.
    interior = curvature <= 1.001 * _medians(curvature, labels, weights)[labels]
    aligned = symmetry.nearest_equivalent(orientations, orientations[flattest], group)
    # A junction can be as flat as a small grain's rim, and has any orientation.
    gaps = np.linalg.norm(aligned - orientations[flattest], axis=1)
    interior &= gaps <= 4 * _medians(gaps, labels, interior * weights)[labels] + 1e-6
    sums = _sums(aligned, labels, interior * weights, labels.max() + 1)
    return _grain_map(frame, adjacency, groups, labels, _unit(sums))


def _crystals_in(
    frame: Frame, adjacency: Adjacency, groups: Groups, threshold_deg: float
) -> GrainMap:
    """At finite strain each cell knows its crystal, which is one grain however it has bent."""
    weights = frame.cell_data["volume"]

    def mean_orientations(labels: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Of the grains that these cells make up. The others get that of any one cell."""
        counted = np.arange(len(labels))
        if (twinned := frame.cell_data.get("twinned_fraction")) is not None:
            # A grain has the lattice of its twins if they fill most of it, and else its own.
            is_mostly = (
                np.bincount(labels, weights * (twinned == 1)) > np.bincount(labels, weights) / 2
            )
            counted = np.flatnonzero(is_counted := (twinned == 1) == is_mostly[labels])
            cells = cells[is_counted[cells]]
        firsts = np.full(labels.max() + 1, len(labels))
        np.minimum.at(firsts, labels[counted], counted)
        means = cell_orientations(frame, firsts)
        for _ in range(2):
            sums = np.zeros_like(means)
            for batch in (cells[each] for each in batches(len(cells), _CELLS_AT_ONCE)):
                own, references = labels[batch], means.take(labels[batch], axis=0)
                aligned = symmetry.nearest_by_phase(
                    cell_orientations(frame, batch), references, groups, frame.phases[batch]
                )
                sums += _sums(aligned, own, weights[batch], len(means))
            means = _unit(np.where(sums.any(axis=1, keepdims=True), sums, means))
        return means

    crystals = _by_size(crystal_numbers(frame)[1], weights)
    means = mean_orientations(crystals, np.arange(len(crystals)))
    pairs = _distinct(crystals[adjacency.pairs[adjacency.dividing(crystals)]], len(means))[0]
    angles = _degrees_between(means, pairs, groups, _phases_of(frame, crystals))
    if not len(alike := pairs[angles < threshold_deg]):
        return _grain_map(frame, adjacency, groups, crystals, means)
    links = coo_array((np.ones(len(alike)), alike.T), shape=(len(means), len(means)))
    grain_of = _by_size(
        connected_components(links, directed=False)[1], np.bincount(crystals, weights)
    )
    labels, is_alone = grain_of[crystals], np.bincount(grain_of)[grain_of] == 1
    joined = mean_orientations(labels, np.flatnonzero(~is_alone[crystals]))
    joined[grain_of[is_alone]] = means[is_alone]
    del crystals
    return _grain_map(frame, adjacency, groups, labels, joined)


def _phases_of(frame: Frame, labels: np.ndarray) -> np.ndarray:
    phases = np.zeros(labels.max() + 1, dtype=int)
    if "phase" in frame.cell_data:
        phases[labels] = frame.phases
    return phases


def _degrees_between(
    means: np.ndarray, pairs: np.ndarray, groups: Groups, phases: np.ndarray
) -> np.ndarray:
    angles = np.full(len(pairs), np.nan)
    for number, group in enumerate(groups):
        own = (phases[pairs] == number).all(axis=1)
        one, other = means[pairs[own].T]
        angles[own] = symmetry.disorientation_angle(one, other, group)
    return np.degrees(angles)


def _by_size(regions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Number them from the largest down."""
    volumes = np.bincount(regions, weights)
    return np.argsort(np.argsort(-volumes, kind="stable"))[regions]


def _sums(rows: np.ndarray, labels: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    return np.column_stack([np.bincount(labels, weights * part, count) for part in rows.T])


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _distinct(pairs: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """These pairs of grains once each, the lower first, and each pair's number among them."""
    keys, kinds = np.unique(
        np.minimum(*pairs.T) * count + np.maximum(*pairs.T), return_inverse=True
    )
    return np.column_stack(np.divmod(keys, count)), kinds


def _grain_map(
    frame: Frame, adjacency: Adjacency, groups: Groups, labels: np.ndarray, means: np.ndarray
) -> GrainMap:
    weights, densities = (frame.cell_data[n] for n in ("volume", "dislocation_density_per_m2"))
    volumes = np.bincount(labels, weights)
    pairs, sides, areas = _boundaries(labels, adjacency, frame.cell_data.get("particle_fraction"))
    phases = _phases_of(frame, labels)
    angles = _degrees_between(means, pairs, groups, phases)
    is_cubic = np.take([len(each) == len(symmetry.CUBIC) for each in groups], phases[pairs[:, 0]])
    is_cubic &= np.isfinite(angles)
    return GrainMap(
        labels=labels,
        volumes=volumes,
        diameters=(volumes / UNIT_BALLS[frame.dimension - 1]) ** (1 / frame.dimension),
        orientations=np.roll(means, 1, axis=1),
        dislocation_densities=np.bincount(labels, weights * densities) / volumes,
        pairs=pairs,
        misorientations_deg=angles,
        phases=phases,
        sides=sides,
        boundary_areas=areas,
        is_sigma3=misorientations.is_sigma_3(misorientations.between(*means[pairs.T])) & is_cubic,
    )


def _boundaries(
    labels: np.ndarray, adjacency: Adjacency, particles: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of neighbours, each grain's number of sides, and each pair's area."""
    chosen, count = np.flatnonzero(adjacency.dividing(labels)), labels.max() + 1
    if not len(chosen):
        return np.zeros((0, 2), dtype=np.int64), np.zeros(count, dtype=np.int64), np.zeros(0)
    both = labels[adjacency.pairs[chosen]]
    (pairs, kinds), signs = _distinct(both, count), np.sign(np.diff(both)[:, 0]).astype(np.int8)
    del both
    patches, areas = adjacency.surfaces(chosen, kinds, signs)
    if particles is not None:
        areas *= 1 - particles[adjacency.pairs[chosen]].mean(axis=1)
    kind_of_patch = np.zeros(patches.max() + 1, dtype=np.int64)
    kind_of_patch[patches] = kinds
    return pairs, np.bincount(pairs[kind_of_patch].ravel(), None, count), np.bincount(kinds, areas)


def _medians(values: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each grain's weighted median."""
    order, totals = np.lexsort((values, labels)), np.bincount(labels, weights)
    return values[order[np.searchsorted(np.cumsum(weights[order]), np.cumsum(totals) - totals / 2)]]
