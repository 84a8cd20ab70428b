"""Pole figures, inverse pole figures and the distribution of misorientations."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from cosskwc_fenicsx.analysis.grains import GrainMap, cell_orientations, scalar_last
from cosskwc_fenicsx.microstructure.symmetry import to_rotation_vector
from cosskwc_fenicsx.microstructure.texture.sheet_axes import SheetAxes
from cosskwc_fenicsx.model.lattices.lattice import Lattice
from cosskwc_fenicsx.output.frame import Frame
from cosskwc_fenicsx.runtime.errors import InputError

_DIRECTIONS = 20_000  # about a degree and a half apart
_FAR = 36  # a sharpness past which the opposite pole adds only rounding
_PRODUCTS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class PoleFigure:
    """A pole figure or an inverse one: weighted directions on the upper hemisphere.

    Attributes:
        directions: Unit vectors, shaped (grains, equivalents, 3).
        weights: Each grain's share of the volume. At finite strain, where grains bend and split,
            the rows are up to 20,000 material points in place of grains.
        view: Its rows are the projection's right, top and centre, in the axes of `directions`.

    Example:
        >>> from cosskwc_fenicsx import Results
        >>> poles = Results("rolled").pole_figure(-1, (1, 1, 1))
        >>> poles.directions.shape[1:]
        (4, 3)
    """

    directions: np.ndarray
    weights: np.ndarray
    view: np.ndarray = field(default_factory=lambda: np.eye(3))

    @property
    def _seen(self) -> np.ndarray:
        return _upper(self.directions @ self.view.T)

    @property
    def points(self) -> np.ndarray:
        """The directions in stereographic projection, within the unit circle."""
        seen = self._seen
        return seen[..., :2] / (1 + seen[..., 2:])

    def density(self, points: ArrayLike, half_width_deg: float = 10.0) -> np.ndarray:
        """The density in multiples of a random one, smoothed by a von Mises–Fisher kernel.

        Args:
            points: Stereographic coordinates, shaped (..., 2).
            half_width_deg: The angle at which the kernel has fallen to half.
        """
        if not 1 <= half_width_deg <= 45:
            raise InputError(f"half_width_deg must be from 1 to 45, not {half_width_deg}")
        points = np.asarray(points, dtype=float)
        squares = (points**2).sum(axis=-1, keepdims=True)
        at = (np.concatenate([2 * points, 1 - squares], axis=-1) / (1 + squares)).reshape(-1, 3)
        poles, each = self._seen.reshape(-1, 3), self.directions.shape[1]
        weights = np.repeat(self.weights / each, each)
        if len(poles) > _DIRECTIONS:
            # Bins of a third of the half width broaden the kernel by under 1 %.
            grid = _even_directions(int(_DIRECTIONS * min(5 / half_width_deg, 1) ** 2) + 1000)
            weights = np.bincount(KDTree(grid).query(poles)[1], weights)
            poles = grid[: len(weights)]
        sharpness = np.log(2) / (1 - np.cos(np.radians(half_width_deg)))
        sums = []
        for part in np.array_split(at, len(at) * len(poles) // _PRODUCTS_AT_ONCE + 1):
            near = sharpness * np.abs(part @ poles.T)
            kernel = np.exp(near - sharpness)
            if sharpness < _FAR:
                kernel += np.exp(-near - sharpness)
            sums.append(kernel @ weights)
        scale = sharpness / -np.expm1(-2 * sharpness)
        return scale * np.concatenate(sums).reshape(points.shape[:-1])


@dataclass(frozen=True, eq=False)
class Misorientations:
    """The distribution of the disorientations between neighbouring grains.

    Attributes:
        angles_deg: Each pair's angle.
        edges_deg: The bins' edges, up to the largest angle that the symmetry allows.
        density_per_deg: The share of the pairs, or of their length, in each bin, over its width.
        random_per_deg: The same for random orientations: Mackenzie's distribution for a cubic
            crystal in space, and a uniform one where all turn about one axis.

    Example:
        >>> from cosskwc_fenicsx import Results
        >>> angles = Results("rolled").misorientations(0)
        >>> bool(angles.angles_deg.max() < 62.8)  # the most that two cubes can differ
        True
    """

    angles_deg: np.ndarray
    edges_deg: np.ndarray
    density_per_deg: np.ndarray
    random_per_deg: np.ndarray


class Texture(NamedTuple):
    """Points in the mesh's axes, each with its grain and its recrystallised share."""

    orientations: Rotation
    weights: np.ndarray
    grains: np.ndarray
    recrystallised: np.ndarray

    @classmethod
    def of_grains(cls, frame: Frame, grains: GrainMap, recrystallised: np.ndarray) -> "Texture":
        turns = Rotation.from_quat(scalar_last(grains.orientations))
        shares = np.bincount(grains.labels, frame.cell_data["volume"] * recrystallised)
        weights = grains.volumes / grains.volumes.sum()
        return cls(turns, weights, np.arange(grains.count), shares / grains.volumes)

    @classmethod
    def of_cells(cls, frame: Frame, cells: np.ndarray, recrystallised: np.ndarray) -> "Texture":
        volumes, crystals = frame.cell_data["volume"][cells], frame.cell_data["crystal"][cells]
        turns = Rotation.from_quat(cell_orientations(frame, cells))
        return cls(turns, volumes / volumes.sum(), crystals.astype(int), recrystallised[cells])


def pole_figure(
    texture: Texture, lattice: Lattice, pole: ArrayLike, sheet: SheetAxes | None = None
) -> PoleFigure:
    family = _upper(Rotation.from_quat(lattice.group).apply(_plane_normal(lattice, pole)))
    family = family[np.unique(family.round(9) + 0.0, axis=0, return_index=True)[1]]
    turns = texture.orientations.as_matrix()
    view = sheet.view if sheet else np.eye(3)
    return PoleFigure(_upper(family @ turns.swapaxes(1, 2)), texture.weights, view)


def inverse_pole_figure(texture: Texture, group: np.ndarray, direction: ArrayLike) -> PoleFigure:
    turns = texture.orientations
    in_crystal = turns.inv().apply(_unit(direction, "direction"))
    equivalents = np.einsum("gij,nj->ngi", Rotation.from_quat(group).as_matrix(), in_crystal)
    return PoleFigure(_upper(equivalents), texture.weights)


def misorientations(
    grains: GrainMap,
    phase: int,
    group: np.ndarray,
    is_plane: bool,
    bins: int,
    by_length: bool = False,
) -> Misorientations:
    axes = np.array([[0.0, 0, 1]]) if is_plane else _even_directions(_DIRECTIONS)
    # About an axis, a turn stays the shortest of its equivalents up to a face of Rodrigues's zone.
    turns = to_rotation_vector(group[1:])
    angles = np.linalg.norm(turns, axis=1)
    nearness = np.abs(axes @ turns.T) / (angles * np.tan(angles / 4))
    limits = 2 * np.arctan2(1, nearness.max(axis=1, initial=0))
    largest = np.ceil(np.degrees(limits.max()) - 1e-6)
    edges = np.linspace(0, largest, bins + 1)
    reached = np.minimum(np.radians(edges)[:, None], limits)
    shares = np.diff((reached if is_plane else reached - np.sin(reached)).mean(axis=1))
    own = (grains.phases[grains.pairs] == phase).all(axis=1)
    found = grains.misorientations_deg[own]
    weights = grains.boundary_areas[own] if by_length else np.ones(len(found))
    counts = np.histogram(found.clip(0, largest), edges, weights=weights)[0] / (weights.sum() or 1)
    return Misorientations(found, edges, counts / edges[1], shares / shares.sum() / edges[1])


def _plane_normal(lattice: Lattice, pole: ArrayLike) -> np.ndarray:
    if not lattice.c_over_a:
        return _unit(pole, "pole")
    try:
        return _unit(lattice.normal(np.array(pole, dtype=float).ravel().tolist()), "pole")
    except (TypeError, ValueError) as error:
        raise InputError(f"pole cannot be {pole!r}: {error}") from None


def _unit(vector: ArrayLike, name: str) -> np.ndarray:
    try:
        numbers = np.array(vector, dtype=float)
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if numbers.shape != (3,) or not 0 < np.linalg.norm(numbers) < np.inf:
        raise InputError(f"{name} must be three numbers, such as (1, 1, 1), not {vector!r}")
    return numbers / np.linalg.norm(numbers)


def _upper(directions: np.ndarray) -> np.ndarray:
    """On the equator, the one of two opposites with a positive y, or else x."""
    return directions * np.where(directions @ (1e-12, 1e-9, 1) < 0, -1, 1)[..., None]


def _even_directions(count: int) -> np.ndarray:
    """Fibonacci's spiral on the upper hemisphere, which has half of `count`."""
    numbers = np.arange(count // 2)
    height, azimuth = (numbers + 0.5) / len(numbers), np.pi * (3 - np.sqrt(5)) * numbers
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height])
