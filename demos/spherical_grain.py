"""A spherical grain, turned about a skew axis, shrinks in a strained matrix.

A sharp boundary of energy gamma and mobility M would follow R^2 = R0^2 - 4 M gamma t. To keep the
run short, this sphere's radius is only four boundary widths, and it shrinks about half as fast
again; shrinking_grain.py shows such an excess vanishing with the width.
The box holds an eighth of the sphere.
"""

import numpy as np

from cosskwc_fenicsx import Case
from cosskwc_fenicsx.calibration import boundary_properties, calibrate
from cosskwc_fenicsx.demo_tools.common import MEGAPASCAL, MICROMETRE, Demo

ENERGY, MOBILITY, MISORIENTATION = 0.5, 1e-13, 15  # J/m^2, m^4/(J s), deg
WIDTH, RADIUS, BOX = 0.2 * MICROMETRE, 0.9 * MICROMETRE, 1.15 * MICROMETRE
RATE = 4 * MOBILITY * ENERGY
DURATION = 0.24 * RADIUS**2 / RATE
STRAIN = 2e-4


def make_case():
    calibration = calibrate(
        energy=f"{ENERGY} J/m^2",
        mobility=f"{MOBILITY} m^4/(J s)",
        width=f"{WIDTH} m",
        misorientations=(f"{MISORIENTATION} deg", "20 deg"),
    )
    orientation = {"axis": [1, 2, 3], "angle": f"{MISORIENTATION} deg"}
    grain = {"centre": ["0 m"] * 3, "radius": f"{RADIUS} m", "orientation": orientation}
    return Case(
        kinematics="spatial",
        mesh={"size": [f"{BOX} m"] * 3, "cells": [24] * 3},
        microstructure={"type": "single_crystal"},
        material=calibration.table,
        output={"fields_every": f"{DURATION / 4} s", "plots": False},
        stage=[
            {
                "name": "shrink",
                "nuclei": [grain],
                "duration": f"{DURATION} s",
                "time_step": f"{DURATION / 8} s",
                "displacement_gradient": np.diag([STRAIN, 0, 0]),
            }
        ],
    )


def boundary_of(frame):
    """The surface where the lattice is turned half way, and the misorientation in degrees."""
    angle = frame["angle"] = np.degrees(np.linalg.norm(frame["rotation_vector_rad"], axis=1))
    return frame.contour([(angle.min() + angle.max()) / 2], "angle").triangulate(), np.ptp(angle)


def report(demo, case, results):
    times = results.times
    surfaces, angles = zip(*(boundary_of(results.frame(i)) for i in range(len(times))), strict=True)
    radii = [np.linalg.norm(surface.points, axis=1) for surface in surfaces]
    squares = np.array([radius.mean() ** 2 for radius in radii])
    # The first interval is left out: in it the seeded profile settles to its curvature.
    rate = -np.polyfit(times[1:], squares[1:], 1)[0]
    energy = results.history["boundary_energy_J_per_m3"][-1] * BOX**3 / surfaces[-1].area
    flat = boundary_properties(case.material, f"{angles[-1]} deg")["energy_J_per_m2"]
    small = "The sphere is only four widths in radius. It turns, and is far from a sharp one."
    rates = rate / MICROMETRE**2, RATE / MICROMETRE**2
    demo.compare("-dR^2/dt, um^2/s", *rates, within=0.1, known_miss=(0.6, small))
    demo.compare(
        "energy per area at the end, J/m^2", energy, flat, within=0.1, known_miss=(0.25, small)
    )
    released = -np.diff(results.history["boundary_energy_J_per_m3"][[0, -1]])[0]
    dissipated = np.diff(results.history["dissipated_energy_J_per_m3"][[0, -1]])[0]
    demo.compare("dissipated against released energy, J/m^3", dissipated, released, within=0.02)
    turned = angles[-1], MISORIENTATION
    demo.compare("misorientation at the end, deg", *turned, absolute=0.5, known_miss=(2, small))
    demo.compare("out of round at the end", radii[-1].std() / radii[-1].mean(), 0, absolute=0.02)

    with demo.figure("spherical_grain", columns=3, panel=(4.4, 3.8)) as (shape, law, stresses):
        figure = shape.figure
        shape.remove()
        shape = figure.add_subplot(1, 3, 1, projection="3d", computed_zorder=False)
        for surface, opacity in ((surfaces[-1], 1), (surfaces[0], 0.25)):
            x, triangles = surface.points / MICROMETRE, surface.regular_faces
            shape.plot_trisurf(*x.T, triangles=triangles, alpha=opacity)
        shape.view_init(20, 20)
        shape.set(title="at the start and at the end, µm", box_aspect=(1, 1, 1))
        law.plot(times, squares / MICROMETRE**2, "o", label="computed")
        sharp = squares[1] - RATE * (times - times[1])
        law.plot(times, sharp / MICROMETRE**2, "k", label="slope −4Mγ")
        law.set(xlabel="time (s)", ylabel="radius² (µm²)", ylim=0)
        law.legend()
        smooth = results.frame(-1).cell_data_to_point_data()
        cut = smooth.slice("z", origin=(0, 0, BOX / 5)).triangulate()
        x, y, _ = cut.points.T / MICROMETRE
        shear = cut["stress_Pa"][:, 1] / MEGAPASCAL
        colours = stresses.tripcolor(x, y, shear, triangles=cut.regular_faces, shading="gouraud")
        figure.colorbar(colours, ax=stresses, label="σ12 at the end (MPa)")
        stresses.set(xlabel="x (µm)", ylabel="y (µm)", aspect="equal")


def main():
    demo, case = Demo(__file__, __doc__), make_case()
    results = demo.run(case, "run")
    if demo.is_root:
        report(demo, case, results)
    demo.finish()


if __name__ == "__main__":
    main()
