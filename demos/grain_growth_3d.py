"""Fifty grains coarsen in three dimensions: small ones shrink and vanish, and large ones grow."""

import argparse

import numpy as np

from cosskwc_fenicsx.demo_tools.common import Demo
from cosskwc_fenicsx.demo_tools.vector_cases import UM, polycrystal
from cosskwc_fenicsx.microstructure.symmetry import CUBIC, disorientation_angle

parser = argparse.ArgumentParser()
parser.add_argument("--grains", type=int, default=50)
parser.add_argument("--diameter", type=float, default=8, help="of a grain, in boundary widths")
demo = Demo(__file__, __doc__, parser)
seconds = 0.75 * demo.arguments.diameter**2
case = polycrystal(demo.arguments.grains, 3, seconds, demo.arguments.diameter)
results = demo.run(case.updated({"output": {"fields_every": f"{seconds / 6} s"}}), "run")

if demo.is_root:
    tracks, first = results.tracks(), results.grains(0).orientations
    counts, volumes = np.count_nonzero(tracks.volumes, axis=1), tracks.volumes[:, : len(first)]
    later = np.roll(tracks.orientations[1:, : len(first)], -1, axis=-1)
    # A shrinking grain may be about to vanish, and then turns.
    frames, growing = np.nonzero(np.diff(volumes, axis=0) > 0)
    turns = disorientation_angle(later[frames, growing], np.roll(first, -1, axis=1)[growing], CUBIC)
    history = results.history
    lost = history["free_energy_J_per_m3"][0] - history["free_energy_J_per_m3"][-1]

    demo.compare("grains found at the start", counts[0], case.domain.grains.count, absolute=0)
    demo.compare("grains at the end", counts[-1])
    demo.compare("largest turn of a growing grain, deg", np.degrees(turns.max()), 0, absolute=0.5)
    balance = history["dissipated_energy_J_per_m3"][-1] / lost
    why = "This is the error of the time steps, and falls with solver.tolerance."
    demo.compare("dissipated over lost energy", balance, 1, within=0.01, known_miss=(0.03, why))

    with demo.figure("grains", columns=3, panel=(4.6, 4.6)) as (before, after, sizes):
        for axes, index in ((before, 0), (after, -1)):
            results.draw(axes, index, "ipf_z", colour_bar=index == -1)
            axes.set_title(f"{results.times[index]:g} s: {counts[index]} grains")
        sizes.plot(results.times, tracks.diameters / UM, linewidth=1)
        sizes.set(xlabel="time (s)", ylabel="each grain's diameter (µm)", xlim=0, ylim=0)
demo.finish()
