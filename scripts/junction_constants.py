"""Measure the empirical constants of the vector model's junctions, beside those that it uses.

    python scripts/junction_constants.py [SAMPLES]

Each is a mean over so many sets of random crystals, at rest, with four nodes across a boundary.
"""

import sys
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from cosskwc_fenicsx.boundaries.vector.network import motion
from cosskwc_fenicsx.boundaries.vector.network.energies import junction_drift
from cosskwc_fenicsx.boundaries.vector.network.segments import find_segments, is_at_junction
from cosskwc_fenicsx.demo_tools.vector_cases import UM, turn, vector_case
from cosskwc_fenicsx.model import vector_boundaries as rules
from cosskwc_fenicsx.simulation.running import Unwatched

SIDE = 16  # widths
RADII = np.linspace(3, 7, 17)
SHORT, LONG = (1.0, 1.5, 2.0), 5.0  # boundaries between two junctions


class AtRest(NamedTuple):
    """At the nodes, in widths from the middle of the box."""

    places: np.ndarray
    spacing: float
    energy: np.ndarray
    drag: np.ndarray  # the tensor G
    segment_weights: np.ndarray
    junction_weights: np.ndarray
    tension_drift: np.ndarray  # in the model's units, of which a width has `width`
    width: float


def at_rest(centres, orientations, is_spatial):
    grains = {
        "type": "voronoi",
        "centres": [[f"{SIDE / 2 + x} um" for x in centre] for centre in centres],
        "orientations": orientations,
    }
    with Unwatched(vector_case([SIDE] * 2, grains, spatial=is_spatial), quiet=True) as simulation:
        for _ in simulation.steps():
            field = simulation._loop.polycrystal.field
    graph, state = field.graph, field.read()
    ones = np.ones(graph.rows, graph.real)
    energy, drag = (each[..., : graph.size] for each in field.flow.drags(ones, state))
    segments = find_segments(field, state)
    weights = partial(np.bincount, segments.starts, minlength=graph.size)
    drift = junction_drift(field, state, graph.zeros(1)[0] + 1, ones, ones)
    places = field.spaces.node_coordinates[field.nodes.nodes, :2] * field.length / UM
    return AtRest(
        places - SIDE / 2,
        field.node_spacing / field.width,
        energy,
        drag[[[0, 1], [1, 2]]],
        weights(segments.weights),
        weights(segments.weights * is_at_junction(field, segments)),
        drift[:, : graph.size],
        field.width,
    )


def crystals(count, is_spatial, random):
    """No two are within 15°."""
    while True:
        if is_spatial:
            found = Rotation.random(count, random)
        else:
            found = Rotation.from_rotvec(np.outer(random.uniform(0, np.pi / 2, count), [0, 0, 1]))
        cube = Rotation.create_group("O")
        pairs = ((found[i].inv() * found[j]) for i in range(count) for j in range(i))
        if min((cube * pair).magnitude().min() for pair in pairs) > np.radians(15):
            return list(found) if is_spatial else list(map(turn, found.as_rotvec(True)[:, 2]))


def within_radii(state, centre, values):
    """The slope and the intercept of the sum within a circle, against its radius."""
    distances = np.linalg.norm(state.places - centre, axis=1)
    shares = np.clip((RADII[:, None] - distances) / state.spacing + 0.5, 0, 1)
    return np.polyfit(RADII, shares @ values, 1)


def lone_junction(is_spatial, random):
    """The length that each boundary's drag loses, and the links that touch the junction."""
    bearings = random.uniform(0, 2 * np.pi) + np.radians([0, 120, 240])
    centre = random.uniform(-0.125, 0.125, 2)
    centres = centre + 3 * np.column_stack([np.cos(bearings), np.sin(bearings)])
    state = at_rest(centres, crystals(3, is_spatial, random), is_spatial)
    slope, intercept = within_radii(state, centre, np.trace(state.drag))
    per_length = within_radii(state, centre, state.segment_weights)[0] / 3
    return -intercept / slope, state.junction_weights.sum() / per_length / state.spacing


def short_boundary(random):
    """Its excess tension, its softening, and the force that the correction puts on one end."""
    orientations, found = crystals(4, True, random), []
    for length in (*SHORT, LONG):
        state = at_rest(four_centres(length), orientations, True)
        is_across = np.abs(state.places[:, 0]) < state.spacing / 2
        is_across &= np.abs(state.places[:, 1]) < 3
        tension = (state.energy - state.drag[0, 0])[is_across].sum()
        softening = rules.softening(state.energy, np.trace(state.drag))[is_across].sum()
        forces = np.einsum("dn,dn->n", state.drag[0], state.tension_drift)
        force = forces @ np.sign(state.places[:, 0].round(6)) / 2 * state.spacing * state.width
        found.append([tension, softening, force / rules._TENSION_PER_SOFTENING])
    return np.sum(np.array(found[:-1]) - found[-1], axis=0)


def four_centres(length):
    """Of hexagons above, below, left and right of a boundary of this length."""
    height = 3**0.5 / 2 * length
    return [(0, height), (0, -height), (-1.5 * length, 0), (1.5 * length, 0)]


def show(name, values, used):
    error = np.std(values, ddof=1) / len(values) ** 0.5
    print(f"{name:<52}{np.mean(values):6.2f} ± {error:.2f}   {used}")


def main() -> None:
    count, random = int(sys.argv[1]) if len(sys.argv) > 1 else 100, np.random.default_rng(0)
    print(f"{'':<54}measured      used")
    links = []
    for is_spatial, name in ((True, "spatial"), (False, "plane")):
        overlaps, touching = np.transpose([lone_junction(is_spatial, random) for _ in range(count)])
        show(f"Overlap in widths, {name}", overlaps, rules.junction_overlap(is_spatial))
        links.extend(touching)
    show("Node spacings of boundary that touch a junction", links, motion._LINKS_AT_JUNCTION)
    excess, softening, force = np.transpose([short_boundary(random) for _ in range(count)])
    show("Excess tension over softening", excess / softening.mean(), "")
    show("Share of a correction that arrives", force / softening.mean(), "")
    show("Their ratio", excess / force.mean(), rules._TENSION_PER_SOFTENING)


if __name__ == "__main__":
    main()
