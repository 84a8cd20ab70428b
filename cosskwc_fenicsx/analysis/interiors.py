"""The insides of grains, clear of their diffuse boundaries, and how the lattice bends there."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from cosskwc_fenicsx.analysis.connectivity import Adjacency
from cosskwc_fenicsx.analysis.grains import cell_disorder, cell_orientations
from cosskwc_fenicsx.microstructure import symmetry
from cosskwc_fenicsx.output.frame import Frame
from cosskwc_fenicsx.output.places import number_pairs

# A boundary ends where 1 - η², less the grain's least, has fallen to this share of the middle's.
_BOUNDARY_ENDS = 0.1
# A bent grain is disordered too, so it ends at the latest this many times as far out as the half.
_FARTHEST = 2.0
_SMOOTHING_SWEEPS = 20


class Interiors:
    """`is_inside` masks the cells that are clear of the boundaries."""

    def __init__(
        self, frame: Frame, labels: np.ndarray, adjacency: Adjacency, group: np.ndarray
    ) -> None:
        self._adjacency, self._group, self._orientations = (
            adjacency,
            group,
            cell_orientations(frame),
        )
        is_within = labels[adjacency.pairs[:, 0]] == labels[adjacency.pairs[:, 1]]
        self.is_inside = _clear_of_boundaries(cell_disorder(frame), labels, adjacency, is_within)
        self._is_within = is_within
        self._links = np.flatnonzero(is_within & self.is_inside[adjacency.pairs].all(axis=1))

    @cached_property
    def donors(self) -> np.ndarray:
        """Each cell's nearest cell inside its grain, which is itself if it is inside."""
        return self._nearest(self.is_inside)

    def continued(self, values: np.ndarray) -> np.ndarray:
        """With those that are NaN or within a boundary filled smoothly from their own grain."""
        count, pairs = len(values), self._adjacency.pairs
        is_known = self.is_inside & np.isfinite(values.reshape(count, -1)).all(axis=1)
        donors = (
            self.donors if np.array_equal(is_known, self.is_inside) else self._nearest(is_known)
        )
        filled = np.nan_to_num(values[donors]).reshape(count, -1)
        links = pairs[self._is_within]
        links = np.concatenate([links, links[:, ::-1]])
        links = np.concatenate([links[~is_known[links[:, 0]]], np.indices((count, 2))[0]])
        means = csr_array(
            (1 / np.bincount(links[:, 0])[links[:, 0]], links.T), shape=(count, count)
        )
        for _ in range(_SMOOTHING_SWEEPS):
            filled = means @ filled
        return filled.reshape(values.shape)

    def nye_tensor(self) -> np.ndarray:
        """α = κᵀ - tr(κ) I, with κ the gradient of the rotation that fits a cell's neighbours best.

        NaN where the neighbours inside the grain do not fix κ. Nothing varies along missing axes.
        """
        offsets = self._adjacency.offsets[self._links]
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
        along, slopes = offsets / lengths, self._turns() / lengths
        spread, moments = (self._summed(v[:, :, None] * along[:, None]) for v in (along, slopes))
        # A mesh that is one cell thick has no links across it.
        is_thin = np.abs(self._adjacency.offsets).max(axis=0, initial=0) <= 1e-6 * lengths.max(
            initial=0
        )
        spread += np.diag(is_thin)
        is_fixed = np.linalg.det(spread) > 1e-6
        curvature = np.full((len(spread), 3, 3), np.nan)
        curvature[is_fixed] = 0
        curvature[is_fixed, :, : along.shape[1]] = moments[is_fixed] @ np.linalg.inv(
            spread[is_fixed]
        )
        return curvature.swapaxes(1, 2) - np.einsum("cii,jk->cjk", curvature, np.eye(3))

    def kernel_misorientation(self) -> np.ndarray:
        """Each cell's mean angle to its neighbours inside the grain, in radians; NaN with none."""
        angles = np.linalg.norm(self._turns(), axis=1)
        with np.errstate(invalid="ignore"):
            return self._summed(angles) / self._summed(np.ones_like(angles))

    def _nearest(self, chosen: np.ndarray) -> np.ndarray:
        is_open = self._is_within & ~chosen[self._adjacency.pairs].all(axis=1)
        return self._adjacency.nearest(chosen, is_open)[0]

    def _turns(self) -> np.ndarray:
        """The rotation vector across each link, in the sample's axes."""
        first, second = self._orientations[self._adjacency.pairs[self._links].T]
        second = symmetry.nearest_equivalent(second, first, self._group)
        return symmetry.to_rotation_vector(symmetry.multiply(second, symmetry.conjugate(first)))

    def _summed(self, values: np.ndarray) -> np.ndarray:
        """Over each cell's links."""
        sums = np.zeros((len(self.is_inside), *values.shape[1:]))
        for ends in self._adjacency.pairs[self._links].T:
            np.add.at(sums, ends, values)
        return sums


def _clear_of_boundaries(
    disorder: np.ndarray, labels: np.ndarray, adjacency: Adjacency, is_within: np.ndarray
) -> np.ndarray:
    least, across = np.full(labels.max() + 1, np.inf), adjacency.pairs[~is_within]
    np.minimum.at(least, labels, disorder)
    excess = disorder - least[labels]
    # For the cells on a border: the grain beyond it, and how far off it is.
    beyond, gaps = np.full(len(labels), -1), np.zeros(len(labels))
    beyond[across] = labels[across[:, ::-1]]
    gaps[across] = np.linalg.norm(adjacency.offsets[~is_within], axis=1, keepdims=True) / 2
    middles, depths = adjacency.nearest(beyond >= 0, is_within)
    depths += gaps[middles]

    sides = number_pairs(labels, beyond[middles] + 1)
    in_core = np.isfinite(depths) & (excess >= excess[middles] / 2)
    total, count = (np.bincount(sides, np.where(in_core, v, 0)) for v in (depths, 1))
    # A short side has too few cells to tell, so none counts as narrower than the mean.
    half_depths = 2 * np.maximum(total / np.maximum(count, 1), total.sum() / max(count.sum(), 1))
    is_far = ~in_core & (depths > _FARTHEST * half_depths[sides])
    return is_far | (excess <= _BOUNDARY_ENDS * excess[middles])
