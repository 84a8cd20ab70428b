"""Roll an EBSD map by half while it is cold, and let it recrystallise.

This is the case of `cosskwc new roll_and_anneal`, on its synthetic map of 32 grains. Nobody says
where, when or how many nuclei form. Their number is illustrative.
"""

import numpy as np
from mpi4py import MPI

from cosskwc_fenicsx import load_case
from cosskwc_fenicsx.calibration import check_case
from cosskwc_fenicsx.cli.new import new
from cosskwc_fenicsx.demo_tools.common import MEGAPASCAL, MICROMETRE, Demo
from cosskwc_fenicsx.plots.maps import draw_ipf_key

demo = Demo(__file__, __doc__)
if demo.is_root:
    demo.directory.mkdir(parents=True, exist_ok=True)
    new("roll_and_anneal", demo.directory, overwrite=True)
MPI.COMM_WORLD.Barrier()
case = load_case(demo.directory / "roll_and_anneal.toml")
results = demo.run(case, "run")

if demo.is_root:
    history, rolled = results.history, results.stages.index("anneal") - 1
    rolling, annealing = history["stage"] == "roll", results.recrystallisation("anneal")
    seconds, fraction = annealing.times, annealing.fractions
    stress = (history["stress_11_Pa"] - history["stress_22_Pa"])[rolling] / MEGAPASCAL
    elapsed = results.times - results.times[rolled]
    midway = int(np.abs(elapsed - np.interp(0.25, fraction, seconds)).argmin())
    diameter = history["new_grain_diameter_m"][-1] / MICROMETRE

    demo.compare("warnings of check", len(check_case(case).warnings), 0, absolute=0)
    demo.compare("grains at the start", results.grains(0).count, 32, absolute=0)
    demo.compare("stress difference at 50 %, MPa", stress[-1])
    demo.compare("stored energy, MJ/m^3", history["stored_energy_J_per_m3"][rolling][-1] / 1e6)
    demo.compare("recrystallised fraction at the end", fraction[-1], 0.975, absolute=0.025)
    demo.compare("seconds to 50 %", np.interp(0.5, fraction, seconds))
    demo.compare("Avrami exponent", annealing.jmak().exponent)
    demo.compare("new grains", history["new_grain_count"][-1])
    demo.compare("their mean diameter, um", diameter)

    with demo.figure("roll_and_anneal", panel=(11.5, 8.6)) as blank:
        figure = blank.figure
        blank.remove()
        axes = figure.subplot_mosaic("aabb;aacc;kkdd;fgee", width_ratios=[1, 1, 1.6, 1.6])
        hot = (
            f"at 600 K, {100 * np.interp(elapsed[midway], seconds, fraction):.0f} % recrystallised"
        )
        maps = {
            "a": (0, "ipf_y", "The synthetic map"),
            "b": (rolled, "ipf_y", "Rolled by 50 % along x"),
            "c": (midway, "ipf_y", f"After {elapsed[midway]:.0f} s {hot}"),
            "d": (midway, "dislocation_density_per_m2", None),
            "e": (-1, "ipf_y", f"After {elapsed[-1]:.0f} s: new grains of {diameter:.0f} µm"),
        }
        for letter, (index, field, title) in maps.items():
            results.draw(axes[letter], index, field, pixels=900)
            # The drawn title has the power of ten that was chosen for the colour bar.
            title = title or f"Its {axes[letter].get_title().splitlines()[0]}"
            axes[letter].set_title("")
            axes[letter].set_title(f"({letter}) {title}", loc="left")
        draw_ipf_key(axes["k"], case.material.lattice.colour_key)
        axes["k"].set_title(
            "Crystal direction along y,\nthe sheet's normal (up)", fontsize=10, pad=20
        )
        axes["f"].plot([0, *history["strain_11"][rolling]], [0, *stress], linewidth=2)
        axes["f"].set(xlabel="true strain", ylabel="σ₁₁ − σ₂₂ (MPa)", xlim=0, ylim=0)
        axes["g"].plot([0, *seconds], [0, *100 * fraction], "C3", linewidth=2)
        axes["g"].set(
            xlabel="time at 600 K (s)", ylabel="recrystallised (%)", xlim=0, ylim=(0, 100)
        )
        axes["f"].set_title("(f) Rolling", loc="left")
        axes["g"].set_title("(g) Annealing", loc="left")
demo.finish()
