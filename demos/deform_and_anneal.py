"""Roll an EBSD map by 5 % while it is cold, and then recrystallise it.

This is the case of `cosskwc new deform_and_anneal`, on its synthetic map of 32 grains. Slip stores
dislocations unevenly. Nuclei form where they are dense, and old boundaries bulge into the harder
grains. Both leave clean crystal behind them. The plastic constants are illustrative.
"""

import numpy as np
from mpi4py import MPI

from cosskwc_fenicsx import load_case
from cosskwc_fenicsx.calibration import check_case
from cosskwc_fenicsx.cli.new import new
from cosskwc_fenicsx.demo_tools.common import MEGAPASCAL, Demo

DENSITY = "dislocation_density_per_m2"

demo = Demo(__file__, __doc__)
if demo.is_root:
    demo.directory.mkdir(parents=True, exist_ok=True)
    new("deform_and_anneal", demo.directory, overwrite=True)
MPI.COMM_WORLD.Barrier()
case = load_case(demo.directory / "deform_and_anneal.toml")
results = demo.run(case, "run")

if demo.is_root:
    history, rolled = results.history, results.stages.index("anneal") - 1
    rolling, annealing = history["stage"] == "roll", results.recrystallisation("anneal")
    seconds, fraction = annealing.times, annealing.fractions
    stress = (history["stress_11_Pa"] - history["stress_22_Pa"])[rolling] / MEGAPASCAL
    midway = np.abs(
        results.times - results.times[rolled] - np.interp(0.4, fraction, seconds)
    ).argmin()

    demo.compare("warnings of check", len(check_case(case).warnings), 0, absolute=0)
    demo.compare(
        "grains at the start", results.grains(0).count, case.domain.grains.count, absolute=0
    )
    demo.compare("stress difference at 5 %, MPa", stress[-1])
    demo.compare("stored energy, MJ/m^3", history["stored_energy_J_per_m3"][rolling][-1] / 1e6)
    demo.compare("recrystallised fraction at the end", fraction[-1], 0.975, absolute=0.025)
    demo.compare("seconds of annealing", seconds[-1])
    demo.compare("grains at the end", results.grains(-1).count)

    with demo.figure("deform_and_anneal", rows=2, columns=4, panel=(3.3, 3.45)) as (upper, lower):
        elapsed = results.times[[midway, -1]] - results.times[rolled]
        titles = ["The map", "Rolled by 5 %", *(f"After {time:.0f} s at 700 K" for time in elapsed)]
        for axes, index, title in zip(upper, (0, rolled, midway, -1), titles, strict=True):
            results.draw(axes, index, "ipf_z")
            axes.set_title(title)
        top = np.percentile(results.field(rolled, DENSITY), 99)
        for axes, index in zip(lower[1:3], (rolled, midway), strict=True):
            image = results.draw(axes, index, DENSITY, limits=(0, top), colour_bar=False)
            label = axes.get_title().splitlines()[0]
            axes.set_title("")
        upper[0].figure.colorbar(
            image, ax=lower[1:3], location="bottom", aspect=45, pad=0.02, shrink=0.9, label=label
        )
        lower[0].plot([0, *100 * history["strain_11"][rolling]], [0, *stress], linewidth=2)
        lower[0].set(xlabel="strain (%)", ylabel="σ₁₁ − σ₂₂ (MPa)", xlim=0, ylim=0)
        lower[3].plot(seconds, 100 * fraction, "C3", linewidth=2)
        lower[3].set(xlabel="time at 700 K (s)", ylabel="recrystallised (%)", xlim=0, ylim=(0, 100))
        lower[3].yaxis.set(ticks_position="right", label_position="right")
        for axes in (lower[0], lower[3]):
            axes.set_box_aspect(1)
demo.finish()
