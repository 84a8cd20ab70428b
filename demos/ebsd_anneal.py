"""Anneal a whole EBSD map, from a case file of a dozen lines.

Without a map, the demo writes a synthetic one. The energy and mobility are illustrative.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from mpi4py import MPI

from cosskwc_fenicsx import load_case
from cosskwc_fenicsx.cli.stand_in_map import write_stand_in_map
from cosskwc_fenicsx.demo_tools.common import MICROMETRE, Demo
from cosskwc_fenicsx.demo_tools.measuring import turns_from

CASE = """\
kinematics = "spatial"

[microstructure]
type = "ebsd"
file = {file}

[material]
preset = "copper"
boundary = {{ model = "vector", energy = "0.6 J/m^2", width = "{width} um" }}
mobility = {{ high_angle = "1e-12 m^4/(J s)" }}

[[stage]]
duration = "{seconds} s"
displacement = "fixed"
"""

parser = argparse.ArgumentParser()
parser.add_argument("map", nargs="?", type=Path, help="a map of a cubic metal")
parser.add_argument("--width", type=float, default=2, help="of the boundaries, in um")
demo = Demo(__file__, __doc__, parser)
path, source, width = demo.directory / "ebsd.toml", demo.arguments.map, demo.arguments.width
if demo.is_root:
    path.parent.mkdir(parents=True, exist_ok=True)
    if source is None:
        write_stand_in_map(source := path.with_name("synthetic.ang"))
    file = json.dumps(str(source.resolve()), ensure_ascii=False)
    path.write_text(CASE.format(file=file, width=width, seconds=40 * width**2), encoding="utf-8")
MPI.COMM_WORLD.Barrier()
results = demo.run(path, "anneal")

if demo.is_root:
    case, first, last = load_case(path), results.grains(0), results.grains(-1)
    turned = turns_from(case, last.orientations)
    small = "A grain under three widths across turns into its neighbours as it vanishes."
    why = (5, small) if last.diameters[turned.argmax()] < 3 * width * MICROMETRE else None
    energy = results.history["boundary_energy_J_per_m3"]
    demo.compare("grains in the map", case.domain.grains.count)
    demo.compare("grains on the mesh", first.count)
    demo.compare("grains after annealing", last.count)
    demo.compare("median turn from the map's orientations, deg", np.median(turned), 0, absolute=0.1)
    demo.compare("largest turn, deg", turned.max(), 0, absolute=0.5, known_miss=why)
    demo.compare("boundary energy left after annealing", energy[-1] / energy[0])
    with demo.figure("grains", columns=2, panel=(6, 6)) as (before, after):
        for axes, index, title in ((before, 0, "The map"), (after, -1, "Annealed")):
            results.draw(axes, index, "ipf_z", pixels=800)
            axes.set_title(f"{title}: crystal direction along z")
demo.finish()
