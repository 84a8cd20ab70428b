"""Every mesh that newest-vertex bisection (Maubach 1995) can make of a box's Kuhn simplices.

All vertices lie on the integer lattice of the finest cubes, and each is the midpoint of exactly
one edge that bisection ever cuts. So a mesh is a set of lattice points, and it conforms if the set
holds the parents of its members, which follow from their coordinates alone. A level is one
halving of the cubes, which takes as many generations of bisection as there are axes.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cosskwc_fenicsx.case import Case
from cosskwc_fenicsx.discretization.meshes import kuhn_simplices
from cosskwc_fenicsx.model.parameters import Scales


@dataclass(frozen=True)
class Simplices:
    """Cells, with their corners on the lattice, not wrapped.

    The finest simplices are numbered depth first. A cell's key is its first descendant's number,
    so cells that lie inside one another have nested ranges of numbers.
    """

    keys: np.ndarray
    generations: np.ndarray
    corners: np.ndarray

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, chosen: np.ndarray) -> "Simplices":
        return Simplices(self.keys[chosen], self.generations[chosen], self.corners[chosen])

    def carried(self, carry: Callable[[np.ndarray], np.ndarray]) -> "Simplices":
        """The cells that a function gives, which moves rows between ranks."""
        count, shape = len(self), self.corners.shape[1:]
        columns = self.keys, self.generations, self.corners.reshape(count, math.prod(shape))
        rows = carry(np.column_stack(columns))
        return Simplices(rows[:, 0], rows[:, 1], rows[:, 2:].reshape(len(rows), *shape))

    @classmethod
    def joined(cls, parts: list["Simplices"]) -> "Simplices":
        columns = zip(*((part.keys, part.generations, part.corners) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))


class Hierarchy:
    """Lattice points are rows of coordinates, or single numbers from `numbers`."""

    def __init__(
        self,
        counts: np.ndarray,
        periodic: np.ndarray,
        levels: int,
        origin: np.ndarray,
        size: np.ndarray,
    ) -> None:
        self.counts, self.periodic, self.levels = counts, periodic, levels
        self.origin, self.size = origin, size
        self.dimension = len(counts)
        self.depth = levels * self.dimension
        self.extent = counts << levels
        self.spacing = size / self.extent
        self.cube_count = int(counts.prod())
        self.keys_per_cube = math.factorial(self.dimension) << self.depth
        self.cube_corners = np.array(list(itertools.product((0, 1), repeat=self.dimension)))
        self._shape = self.extent + ~periodic

    @classmethod
    def of(cls, case: Case) -> "Hierarchy":
        """In the solver's unit of length."""
        domain, length = case.domain, Scales.of(case.material).length
        assert case.mesh.adapt is not None
        levels, periodic = case.mesh.adapt.levels(domain), np.array(domain.periodic)
        return cls(
            domain.meshed_cells, periodic, levels, domain.origin / length, domain.size / length
        )

    def numbers(self, points: np.ndarray) -> np.ndarray:
        """Opposite points of a periodic axis share a number."""
        return np.ravel_multi_index(tuple(np.moveaxis(points, -1, 0)), self._shape, mode="wrap")

    def points(self, numbers: np.ndarray) -> np.ndarray:
        return np.stack(np.unravel_index(numbers, self._shape), axis=-1)

    def positions(self, points: np.ndarray) -> np.ndarray:
        return self.origin + points / self.extent * self.size

    def nearest_points(self, positions: np.ndarray) -> np.ndarray:
        return np.rint((positions - self.origin) / self.spacing).astype(np.int64)

    def edge(self, generations: np.ndarray) -> np.ndarray:
        """The size of cells, as the longest edge of a cube of such cells."""
        return self.spacing.max() * 2.0 ** ((self.depth - generations) / self.dimension)

    def spans(self, cells: Simplices) -> np.ndarray:
        """How many of the finest simplices each cell holds."""
        return 1 << (self.depth - cells.generations)

    def roots(self, cubes: np.ndarray) -> Simplices:
        """The simplices of some cubes of the coarse grid."""
        pieces = kuhn_simplices(self.dimension)
        lowest = np.stack(np.unravel_index(cubes, self.counts), axis=-1)
        corners = (lowest[:, None, None] + pieces) << self.levels
        keys = (cubes[:, None] * len(pieces) + np.arange(len(pieces))).ravel() << self.depth
        return Simplices(keys, np.zeros_like(keys), corners.reshape(-1, *pieces.shape[1:]))

    def midpoints(self, cells: Simplices) -> np.ndarray:
        """Where each cell would be cut."""
        far = cells.corners[np.arange(len(cells)), self._cut_corners(cells)]
        return (cells.corners[:, 0] + far) // 2

    def children(self, cells: Simplices) -> Simplices:
        """Both halves of each cell, side by side."""
        slots, cut = np.arange(self.dimension + 1), self._cut_corners(cells)[:, None]
        sources = np.stack(np.broadcast_arrays(slots, slots + (slots < cut)), axis=1)
        corners = cells.corners[np.arange(len(cells))[:, None, None], sources]
        corners[np.arange(len(cells)), :, cut[:, 0]] = self.midpoints(cells)[:, None]
        keys = np.column_stack([cells.keys, cells.keys + self.spans(cells) // 2]).ravel()
        generations = np.repeat(cells.generations + 1, 2)
        return Simplices(keys, generations, corners.reshape(-1, *cells.corners.shape[1:]))

    def closure(self, numbers: np.ndarray) -> np.ndarray:
        """The vertices, besides the coarse grid's, of the coarsest mesh that has these ones.

        The closure of a union is the union of the closures, so ranks need not communicate.
        """
        generations = self._generations(self.points(numbers))
        found, parents = [], numbers[:0]
        for generation in range(self.depth, 0, -1):
            found.append(np.unique(np.append(numbers[generations == generation], parents)))
            parents = self.numbers(self._parents(self.points(found[-1]), generation))
        return np.concatenate(found)

    def widened(self, numbers: np.ndarray, level: int, reach: float) -> np.ndarray:
        """The points of a level's lattice that lie within `reach` of the given ones."""
        numbers, stride = np.unique(numbers), 1 << (self.levels - level)
        squares = np.zeros(len(numbers))
        # Squared distances add up axis by axis.
        for axis, step in enumerate(self.spacing * stride):
            sources, before = self.points(numbers), squares
            steps = int(min(reach / step + 1e-6, self.extent[axis] // stride))
            for shift in (sign * count for count in range(1, steps + 1) for sign in (-1, 1)):
                moved, further = sources.copy(), before + (shift * step) ** 2
                moved[:, axis] += shift * stride
                kept = self._inside(moved) & (further <= reach**2 * (1 + 1e-6))
                numbers, squares = _least_of_each(
                    np.append(numbers, self.numbers(moved[kept])), np.append(squares, further[kept])
                )
        return numbers

    def _cut_corners(self, cells: Simplices) -> np.ndarray:
        """Bisection cuts the edge from the first corner to this one."""
        return self.dimension - cells.generations % self.dimension

    def _inside(self, points: np.ndarray) -> np.ndarray:
        return (self.periodic | ((points >= 0) & (points <= self.extent))).all(axis=-1)

    def _generations(self, points: np.ndarray) -> np.ndarray:
        """Within a level, cubes' centres come first, then faces', then edges'. Coarse is 0."""
        bits = np.bitwise_or.reduce(points, axis=1) | 1 << self.levels
        stride = bits & -bits
        odd_axes = np.count_nonzero(points & stride[:, None], axis=1)
        level = self.levels - np.rint(np.log2(stride)).astype(int)
        return np.where(level > 0, level * self.dimension - odd_axes + 1, 0)

    def _parents(self, points: np.ndarray, generation: int) -> np.ndarray:
        """The newest vertices of the cells that these points cut in two."""
        stride = 1 << (self.depth - generation) // self.dimension
        axes = np.eye(self.dimension, dtype=int)
        if (generation - 1) % self.dimension == 0:
            # Those corners of a cube that halve an edge of the cube above it.
            outward = np.where(points & 2 * stride, stride, -stride)
            parents = points[:, None] + outward[:, None] * (1 - 2 * axes)
            return parents.reshape(-1, self.dimension)
        rows, even_axes = np.nonzero(points & stride == 0)
        parents = np.concatenate([points[rows] + s * axes[even_axes] for s in (-stride, stride)])
        return parents[self._inside(parents)]


def _least_of_each(numbers: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(numbers, kind="stable")
    starts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
    return numbers[order[starts]], np.minimum.reduceat(values[order], starts)
