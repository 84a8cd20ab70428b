"""Section 4.2 of Ask et al. (2018): a 15 degree boundary at rest, on three meshes.

The profiles are relaxed with the boundary energy alone. The whole coupled model then runs for
20 s. In it the boundary's couple stress bends the lattice on either side, which takes up a little
of the misorientation. The coarsest mesh draws a warning, as it deserves.
"""

import numpy as np

from cosskwc_fenicsx.boundaries.kwc.flat.flat_boundary import flat_boundary
from cosskwc_fenicsx.demo_tools.bicrystal import (
    FLAT_ENERGY,
    bicrystal,
    boundary_energy,
    plot_profile,
)
from cosskwc_fenicsx.demo_tools.common import MEGAPASCAL, MICROMETRE, Demo

LINES = {200: "--", 1000: "-.", 2000: "-"}
RELAXED = 0
BESIDE_CORE = 0.2 * MICROMETRE  # one and a half half-widths

demo = Demo(__file__, __doc__)
cases = {cells: bicrystal({"name": "hold", "duration": "20 s"}, cells=cells) for cells in LINES}
runs = {cells: demo.run(case, f"{cells}_cells") for cells, case in cases.items()}

if demo.is_root:
    exact = flat_boundary(cases[2000].material, np.radians(15))
    distance = np.linspace(-0.5, 0.5, 41)
    eta, turned = exact.profile(abs(distance) * MICROMETRE)
    theta = 7.5 + np.sign(distance) * np.degrees(turned)
    panels = [("eta", "η", eta), ("orientation_deg", "θ (deg)", theta)]
    with demo.figure("profiles", columns=2) as both:
        for axes, (field, label, by_quadrature) in zip(both, panels, strict=True):
            for cells, results in runs.items():
                plot_profile(axes, results, RELAXED, field, ls=LINES[cells], label=f"{cells} cells")
            plot_profile(axes, runs[1000], -1, field, ls=":", c="k", label="1000 cells, coupled")
            axes.plot(10 + distance, by_quadrature, "ko", ms=4, mfc="none", label="quadrature")
            axes.set(xlim=(9.5, 10.5), ylabel=label)
        both[1].legend()

    for cells, results in runs.items():
        mark = {
            "within": 0.01,
            "known_miss": (0.08, "Too coarse a mesh.") if cells == 200 else None,
        }
        energy, lowest = boundary_energy(results, RELAXED), results.history["eta_min"][RELAXED]
        demo.compare(f"{cells} cells: energy, J/m^2", energy, FLAT_ENERGY[15], **mark)
        demo.compare(f"{cells} cells: least eta", lowest, exact.eta_min, **mark)
    coupled = runs[1000]
    demo.compare("coupled: energy, J/m^2", boundary_energy(coupled), FLAT_ENERGY[15], within=0.01)
    edges = 10 * MICROMETRE + np.array([-BESIDE_CORE, BESIDE_CORE])
    angle = np.ptp(np.interp(edges, *coupled.profile(-1, "orientation_deg")))
    demo.compare("coupled: misorientation across the core, deg", angle, 15, within=0.01)
    lowest = flat_boundary(coupled.case.material, np.radians(angle)).eta_min
    demo.compare("  least eta at that angle", coupled.history["eta_min"][-1], lowest, within=0.01)
    mean_stress = coupled.history["stress_12_Pa"][-1] / MEGAPASCAL
    demo.compare("coupled: mean shear stress, MPa", mean_stress)
demo.finish()
