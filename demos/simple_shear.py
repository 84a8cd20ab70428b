"""Section 4.5 of Ask et al. (2018): simple shear of an isotropic and of a cubic bicrystal.

The stresses and the lattice's rotation are compared with the exact solution for a laminate.
"""

import numpy as np

from cosskwc_fenicsx.demo_tools.bicrystal import (
    ISOTROPIC,
    bicrystal,
    lattice_rotation,
    load,
    plot_profile,
)
from cosskwc_fenicsx.demo_tools.common import MEGAPASCAL, MICROMETRE, Demo
from cosskwc_fenicsx.demo_tools.elastic_laminate import solve_laminate

SHEAR = [[0, 0], [0.001, 0]]
GRAINS = {"0 deg grain": 5 * MICROMETRE, "15 deg grain": 15 * MICROMETRE}
CENTRES = list(GRAINS.values())

demo = Demo(__file__, __doc__)
cases = {
    "isotropic": bicrystal(load(SHEAR), material={"elasticity": ISOTROPIC}),
    "cubic": bicrystal(load(SHEAR)),
}
runs = {name: demo.run(case, name) for name, case in cases.items()}


def sharp_laminate(name):
    return solve_laminate(cases[name].material.elasticity, (0, 15), (1, 1), SHEAR)


def draw_rotations(axes, name):
    results = runs[name]
    turned = [np.interp(CENTRES, *lattice_rotation(results, i)) for i in range(len(results.times))]
    exact = np.outer(results.times / results.times[-1], sharp_laminate(name)[1])
    for grain, (label, line, marker) in enumerate(zip(GRAINS, ("--", "-"), "*s", strict=True)):
        axes.plot(results.times, 1e4 * np.array(turned)[:, grain], f"k{line}", label=label)
        axes.plot(results.times, 1e4 * exact[:, grain], f"r{marker}", mfc="none", label="exact")
    axes.set(title=name, xlabel="t (s)", ylabel="lattice rotation ($10^{-4}$ rad)")
    axes.legend()


def draw_stress(axes, i):
    """Beside the exact stress of a laminate that has one layer for each cell."""
    results = runs["cubic"]
    x = results.profile(-1, "stress_Pa")[0]
    angles = np.interp(x, *results.profile(0, "orientation_deg"))
    exact = solve_laminate(cases["cubic"].material.elasticity, angles, np.ones_like(x), SHEAR)[0]
    plot_profile(axes, results, -1, "stress_Pa", MEGAPASCAL, 4 * i, c="k", label="computed")
    marks = {"mfc": "none", "markevery": 0.04, "label": "exact"}
    axes.plot(x / MICROMETRE, exact[:, i, i] / MEGAPASCAL, "ro--", **marks)
    axes.set(title="cubic", ylabel=rf"$\sigma_{{{i + 1}{i + 1}}}$ (MPa)")
    axes.legend()


def compare(name):
    results, (stress, rotation) = runs[name], sharp_laminate(name)
    stress = stress / MEGAPASCAL
    means = {key: results.history[f"stress_{key}_Pa"][-1] / MEGAPASCAL for key in ("12", "11")}
    demo.compare(f"{name}: mean stress 12, MPa", means["12"], stress[0, 0, 1], within=0.01)
    for grain, (label, centre) in enumerate(GRAINS.items()):
        turned = np.interp(centre, *lattice_rotation(results))
        demo.compare(f"{name}: rotation of the {label}, rad", turned, rotation[grain], within=0.01)
    if name == "isotropic":
        return
    demo.compare(f"{name}: mean stress 11, MPa", means["11"], stress[0, 0, 0], within=0.01)
    x, computed = results.profile(-1, "stress_Pa")
    for grain, (label, centre) in enumerate(GRAINS.items()):
        for i in (1, 2):
            value = np.interp(centre, x, computed[:, 4 * i]) / MEGAPASCAL
            quantity = f"{name}: stress {i + 1}{i + 1} in the {label}, MPa"
            demo.compare(quantity, value, stress[grain, i, i], within=0.01)
    why = "The paper's own appendix and data give our values, and not those of its text."
    for key, printed in (("12", 70.8), ("11", -12.1)):
        quantity = f"{name}: mean stress {key} against the paper's text, MPa"
        demo.compare(quantity, means[key], printed, within=0.01, known_miss=(0.06, why))


if demo.is_root:
    with demo.figure("rotations", columns=2, sharey=True) as both:
        for axes, name in zip(both, runs, strict=True):
            draw_rotations(axes, name)
    with demo.figure("stresses", columns=2) as (left, right):
        draw_stress(left, 1)
        draw_stress(right, 2)
    for name in runs:
        compare(name)
demo.finish()
