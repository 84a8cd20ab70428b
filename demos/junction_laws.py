"""Triple junctions of the vector model: their speed, and their angles.

A grain that eats two others, 12 um wide each, travels at (pi/3) M gamma / 12 um. Boundaries of
unequal energies meet at Young's angles.
"""

import numpy as np

from cosskwc_fenicsx.demo_tools.common import Demo
from cosskwc_fenicsx.demo_tools.measuring import junction_angles, junction_speed, youngs_angles
from cosskwc_fenicsx.demo_tools.vector_cases import (
    ENERGY,
    MOBILITY,
    UM,
    flat,
    three_grains,
    travelling_junction,
)

SPEED = np.pi / 3 * MOBILITY * ENERGY / (12 * UM)
ORIENTATIONS = (0, 8, 30), (0, 15, 45), (0, 20, 55)

demo = Demo(__file__, __doc__)
travelling = {w: demo.run(travelling_junction(w), f"width_{w}") for w in (2.0, 1.0, 0.5)}
unequal = {
    degrees: demo.run(three_grains(degrees), f"angles_{degrees[1]}") for degrees in ORIENTATIONS
}

if demo.is_root:
    for width, results in travelling.items():
        speed, within = junction_speed(results) * 1e9, 0.12 * width
        demo.compare(f"speed at a width of {width:g} um, nm/s", speed, SPEED * 1e9, within=within)
    with demo.figure("junctions", rows=2, columns=3, panel=(4, 4.2)) as (upper, lower):
        results = travelling[1.0]
        for axes, index in zip(upper, (0, 2, -1), strict=True):
            results.draw(axes, index, "grains")
            axes.set_title(f"{results.times[index]:g} s")
        for axes, (degrees, results) in zip(lower, unequal.items(), strict=True):
            between = np.abs(np.roll(degrees, 1) - np.roll(degrees, -1))
            young = youngs_angles([flat(three_grains(degrees), each)[0] for each in between])
            found = junction_angles(results.frame(-1))
            for grain, angle, expected in zip(degrees, found, young, strict=True):
                demo.compare(f"grains at {degrees}: angle in {grain}", angle, expected, absolute=3)
            results.draw(axes, -1, "grains")
            axes.set_title("Young: " + ", ".join(f"{angle:.0f}°" for angle in young))
demo.finish()
