"""Where a case's coarse particles lie on a mesh."""

import numpy as np

from cosskwc_fenicsx.discretization.pixels import GridSpaces
from cosskwc_fenicsx.discretization.spaces import Spaces
from cosskwc_fenicsx.microstructure.particles import Particles


def particle_clearances(
    particles: Particles, spaces: Spaces, length: float, node_spacing: float
) -> np.ndarray:
    """From each node to the nearest surface, in node spacings and negative inside.

    `length` is the mesh's unit. At finite strain the particles keep their places within the box,
    and so follow its mean deformation.
    """
    box, geometry = particles.box, spaces.geometry
    if isinstance(spaces, GridSpaces):
        places = box.origin + box.size * spaces.grid.fractions(spaces.node_places)
        stretch = geometry.edges / geometry.size
    else:
        places, stretch = spaces.node_coordinates * length, np.eye(box.dimension)
    return particles.distances(places, stretch) / length / node_spacing


def particle_field(spaces: Spaces, clearances: np.ndarray) -> dict[str, np.ndarray]:
    """For a frame."""
    inside = 0.5 - spaces.mean_of_nodes(clearances[:, None])[:, 0]
    return {"particle_fraction": inside.clip(0, 1)}
