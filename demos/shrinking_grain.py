"""A round grain shrinks under its own curvature, and loses area at the rate 2 pi M gamma.

The energy gamma and mobility M are those of the flat boundary. By symmetry a quarter is enough.
"""

import numpy as np

from cosskwc_fenicsx import Case
from cosskwc_fenicsx.calibration import boundary_properties, calibrate
from cosskwc_fenicsx.demo_tools.common import MICROMETRE, Demo

ENERGY, MOBILITY = 0.5, 1e-13  # J/m^2, m^4/(J s)
MISORIENTATION = 15  # deg
WIDTH, RADIUS, BOX = 0.2 * MICROMETRE, 1.9 * MICROMETRE, 2.5 * MICROMETRE
RATE = 2 * np.pi * MOBILITY * ENERGY
DURATION = 0.7 * np.pi * RADIUS**2 / RATE

demo = Demo(__file__, __doc__)
calibration = calibrate(
    energy=f"{ENERGY} J/m^2",
    mobility=f"{MOBILITY} m^4/(J s)",
    width=f"{WIDTH} m",
    misorientations=(f"{MISORIENTATION} deg", "45 deg"),
)
grain = {"centre": ["0 m", "0 m"], "radius": f"{RADIUS} m", "orientation": f"{MISORIENTATION} deg"}
case = Case(
    mesh={"size": [f"{BOX} m"] * 2, "cells": [48, 48], "degree": 2},
    microstructure={"type": "single_crystal", "orientation": "0 deg"},
    material=calibration.table,
    output={"fields_every": f"{DURATION / 10} s", "plots": False},
    stage=[
        {
            "name": "shrink",
            "nuclei": [grain],
            "duration": f"{DURATION} s",
            "time_step": f"{DURATION / 80} s",
            "displacement": "fixed",
        }
    ],
)
results = demo.run(case, "run")


def outline(frame):
    """The boundary's points, where the orientation is half way, and the grains' misorientation."""
    orientation = frame["orientation_deg"]
    halfway = (orientation.min() + orientation.max()) / 2
    return frame.contour([halfway], "orientation_deg").points[:, :2], np.ptp(orientation)


def flat_rate(misorientation):
    flat = boundary_properties(case.material, f"{misorientation} deg")
    return 2 * np.pi * flat["mobility_m4_per_J_s"] * flat["energy_J_per_m2"]


if demo.is_root:
    times = results.times
    outlines, angles = zip(*(outline(results.frame(i)) for i in range(len(times))), strict=True)
    radii = [np.linalg.norm(points, axis=1) for points in outlines]
    areas = np.pi * np.array([radius.mean() for radius in radii]) ** 2
    # The first interval is left out: in it the seeded profile settles to its curvature.
    middles, rates = (times[1:-1] + times[2:]) / 2, -np.diff(areas[1:]) / np.diff(times[1:])
    slope, intercept = np.polyfit(times[1:], areas[1:], 1)
    scatter = np.abs(slope * times[1:] + intercept - areas[1:]).max() / areas[0]
    # Two things set the rate apart from 2 pi M gamma. The grain turns towards its neighbour, and
    # a lower angle is more mobile. What is left should vanish as the boundary grows flat.
    turned = np.array([flat_rate(angle) for angle in np.interp(middles, times, angles)])
    bend = WIDTH / np.sqrt(np.interp(middles, times, areas) / np.pi)
    by_bend = np.polynomial.Polynomial.fit(bend, rates / turned, 1)

    to_um2 = MICROMETRE**-2
    demo.compare("area lost, um^2/s", -slope * to_um2, RATE * to_um2, within=0.07)
    demo.compare("  factor from the grain's turning", turned.mean() / RATE)
    demo.compare("  factor left", (rates / turned).mean())
    demo.compare("  factor left, as width / radius -> 0", by_bend(0), 1, within=0.03)
    demo.compare("departure from a line / first area", scatter, 0, absolute=0.01)
    why = "In the paper's model a small grain turns towards its neighbour."
    demo.compare("final angle, deg", angles[-1], MISORIENTATION, absolute=0.5, known_miss=(1, why))
    demo.compare("out of round at the end", np.ptp(radii[-1]) / radii[-1].mean(), 0, absolute=0.02)

    with demo.figure("shrinking_grain", columns=3, panel=(4.2, 3.8)) as (shape, area, rate):
        for points in outlines[::2]:
            order = np.argsort(np.arctan2(points[:, 1], points[:, 0]))
            shape.plot(*points[order].T / MICROMETRE)
        shape.legend([f"{time:.0f} s" for time in times[::2]], fontsize=8)
        side = (0, BOX / MICROMETRE)
        shape.set(xlabel="x (µm)", ylabel="y (µm)", xlim=side, ylim=side, aspect="equal")
        area.plot(times, areas * to_um2, "o", label="computed")
        area.plot(times, (areas[0] - RATE * times) * to_um2, "k", label="slope −2πMγ")
        area.set(xlabel="time (s)", ylabel="area (µm²)", ylim=0)
        area.legend()
        rate.plot(bend, rates / RATE, "o", label=f"over 2πMγ at {MISORIENTATION}°")
        rate.plot(bend, rates / turned, "s", label="over 2πMγ at the angle reached")
        rate.plot([0, bend.max()], by_bend(np.array([0, bend.max()])), "C1--")
        rate.axhline(1, color="k", linewidth=0.8)
        rate.set(xlabel="width / radius", ylabel="area rate", xlim=0)
        rate.legend()
demo.finish()
