"""A polycrystal coarsens. A grain of n sides gains area at the rate (pi/3) M gamma (n - 6).

That is the law of von Neumann and Mullins. With `--grains 1000 --diameter 6 --seconds 200` the
run is long enough for the mean area to grow linearly in time.
"""

import argparse

import numpy as np

from cosskwc_fenicsx.demo_tools.common import Demo
from cosskwc_fenicsx.demo_tools.measuring import mean_energy, mullins_points, turns_from
from cosskwc_fenicsx.demo_tools.vector_cases import MOBILITY, UM, polycrystal

parser = argparse.ArgumentParser()
parser.add_argument("--grains", type=int, default=100)
parser.add_argument("--diameter", type=float, default=8, help="of a grain, in boundary widths")
parser.add_argument("--seconds", type=float, default=60)
demo = Demo(__file__, __doc__, parser)
count, seconds = demo.arguments.grains, demo.arguments.seconds
case = polycrystal(count, seconds=seconds, diameter=demo.arguments.diameter)
results = demo.run(case, "run")

if demo.is_root:
    times, tracks = results.times, results.tracks()
    counts = np.count_nonzero(tracks.volumes, axis=1)
    sides, rates = mullins_points(tracks)
    energy = np.mean([mean_energy(results, index) for index in (1, -1)])
    unit = np.pi / 3 * MOBILITY * energy
    slope = np.polyfit(sides, rates, 1)[0]
    mean_areas = tracks.volumes.sum(axis=1) / counts
    is_there, lasts = tracks.volumes > 0, tracks.volumes[-1] > 0
    turn = turns_from(case, tracks.orientations[is_there & lasts]).max()
    any_turn = turns_from(case, tracks.orientations[is_there]).max()

    is_followed = np.diff(times).max() * MOBILITY * energy < 0.1 * mean_areas[0]
    why = "Only slow grains keep their neighbours between these frames."
    sparse = None if is_followed else (0.5, why)
    vanishing = "A grain under three widths across turns into its neighbours as it vanishes."
    small = None if demo.arguments.diameter >= 8 else (5, vanishing)

    demo.compare("mean energy of the boundaries, J/m^2", energy)
    demo.compare("slope over that of the law", slope / unit, 1, within=0.15, known_miss=sparse)
    demo.compare("grains at the end", counts[-1])
    demo.compare("largest turn of a grain that lasts, deg", turn, 0, absolute=0.5, known_miss=small)
    demo.compare("  and of any", any_turn, 0, absolute=0.5, known_miss=small or (1, vanishing))
    demo.compare("new grains", len(lasts) - counts[0], 0, absolute=0, known_miss=small)
    rises = np.diff(results.history["free_energy_J_per_m3"]) > 0
    demo.compare("steps in which the energy rose", rises.sum(), 0, absolute=0)
    # The Voronoi cells are forgotten once half of them have gone.
    late = mean_areas > 2 * mean_areas[0]
    if late.sum() > 4:
        line = np.polynomial.Polynomial.fit(times[late], mean_areas[late], 1)
        demo.compare("late growth of the mean area / M gamma", line.deriv()(0) / MOBILITY / energy)
        scatter = np.abs(mean_areas[late] / line(times[late]) - 1).max()
        demo.compare("  largest departure from that line", scatter, 0, absolute=0.03)

    with demo.figure("grains", columns=3, panel=(4.6, 4.6)) as maps:
        for axes, index in zip(maps, (0, len(times) // 2, -1), strict=True):
            results.draw(axes, index, "ipf_z")
            axes.set_title(f"{times[index]:g} s: {counts[index]} grains")
    with demo.figure("laws", columns=2) as (mullins, growth):
        kinds = np.unique(sides)
        mullins.plot(sides, rates / unit, ".", color="0.75", label="grains")
        mullins.plot(kinds, [rates[sides == n].mean() / unit for n in kinds], "o", label="means")
        mullins.plot(kinds, kinds - 6, "k", label="n − 6")
        mullins.set(xlabel="sides n", ylabel="dA/dt over (π/3) Mγ")
        mullins.legend()
        growth.plot(times, mean_areas / UM**2, "o-")
        growth.set(xlabel="time (s)", ylabel="mean area (µm²)", xlim=0, ylim=0)
demo.finish()
