"""Nuclei grow into a deformed crystal, and the recrystallised fraction follows the JMAK curve.

That is X = 1 - exp(-E), where E is the area that all nuclei would have if they never met. In a
plane E grows as the square of the time if they start at once, and as its cube at a steady rate.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid, solve_ivp

from cosskwc_fenicsx import Case
from cosskwc_fenicsx.calibration import boundary_properties
from cosskwc_fenicsx.demo_tools.common import MICROMETRE, Demo
from cosskwc_fenicsx.demo_tools.vector_cases import density

WIDTH, SIDE, RADIUS = 1 * MICROMETRE, 80 * MICROMETRE, 1.25 * MICROMETRE
DENSITY = density(3)  # it stores three times the boundary energy over the width
# The name, the table's own key, the duration in seconds, and the exponent.
RUNS = (("at once", {"count": 100}, 4.5, 2), ("steady rate", {"rate": "25 /s"}, 6.5, 3))

demo = Demo(__file__, __doc__)


def case_of(table, seconds, side=SIDE, spread="25 deg"):
    # A nucleus within 10 deg of the matrix would hardly move, and JMAK gives all one speed.
    table = table | {"orientations": ["45 deg"], "spread": spread, "radius": f"{RADIUS} m"}
    return Case(
        mesh={"size": [f"{side} m"] * 2, "periodic": [True, True]},
        microstructure={"type": "single_crystal", "dislocation_density": DENSITY},
        material={
            "preset": "copper",
            "boundary": {"model": "vector", "energy": "0.6 J/m^2", "width": f"{WIDTH} m"},
            "mobility": {"high_angle": "1e-12 m^4/(J s)"},
        },
        output={"plots": False},
        stage=[{"duration": f"{seconds} s", "displacement": "fixed", "nucleation": table}],
    )


def extended_fraction(case, times):
    """E for discs that follow dR/dt = M (psi - gamma / R)."""
    flat = boundary_properties(case.material, "35 deg", dislocation_density=DENSITY)
    speed, pull = flat["velocity_m_per_s"], flat["mobility_m4_per_J_s"] * flat["energy_J_per_m2"]
    law = solve_ivp(
        lambda _, r: speed - pull / r, times[[0, -1]], [RADIUS], t_eval=times, rtol=1e-6, atol=0
    )
    table, shares = case.stage[0].nucleation, np.pi * (law.y[0] / SIDE) ** 2
    if table.count:
        return table.count * shares
    return table.rate * cumulative_trapezoid(shares, times, initial=0)


def first_radius_and_speed(history, side):
    """Of the line that the region recrystallised by a lone nucleus follows."""
    radii = side * np.sqrt(history["recrystallised_fraction"] / np.pi)
    is_steady = history["time_s"] > 0.5
    return np.polyfit(history["time_s"][is_steady], radii[is_steady], 1)[::-1]


lone = demo.run(case_of({"count": 1}, 3, SIDE / 4, "0 deg"), "lone")
cases = [case_of(table, seconds) for _, table, seconds, _ in RUNS]
runs = [demo.run(case, row[0].replace(" ", "_")) for case, row in zip(cases, RUNS, strict=True)]

if demo.is_root:
    first, speed = first_radius_and_speed(lone.history, SIDE / 4)
    demo.compare("lone nucleus: first radius, um", first / MICROMETRE)
    demo.compare("  speed, um/s", speed / MICROMETRE)
    with demo.figure("jmak", rows=2, columns=4, panel=(3.9, 3.7)) as rows:
        for (name, _, seconds, exponent), case, results, (early, late, curve, line) in zip(
            RUNS, cases, runs, rows, strict=True
        ):
            times, fraction = (results.history[n] for n in ("time_s", "recrystallised_fraction"))
            fine = np.linspace(0, seconds, 200)
            extended = extended_fraction(case, fine)
            # A nucleus is as one that began from nothing `lead` earlier. At a rate, the events of
            # that time before the start are missing.
            lead, rate = first / speed, case.stage[0].nucleation.rate or 0
            missing = rate * lead * np.pi * (first / SIDE) ** 2 / 3
            fitted = (fraction > 0.1) & (fraction < 0.9)
            x, y = np.log(times + lead), np.log(missing - np.log1p(-fraction.clip(1e-9, 0.9999)))
            fit = np.polyfit(x[fitted], y[fitted], 1)
            gap = np.abs(fraction + np.expm1(-np.interp(times, fine, extended))).max()
            demo.compare(f"{name}: nuclei", results.history["nuclei"][-1])
            demo.compare("  exponent", fit[0], exponent, absolute=0.2)
            demo.compare("  largest gap from the JMAK curve", gap, 0, absolute=0.1)

            for axes, index in ((early, 4), (late, -1)):
                results.draw(axes, index, "ipf_x")
                axes.set_title(f"{name}, {results.times[index]:.2g} s")
            curve.plot(times, fraction, linewidth=2.5, label="computed")
            curve.plot(fine, -np.expm1(-extended), "k--", label="JMAK, nothing fitted")
            curve.set(xlabel="time (s)", ylabel="recrystallised fraction X", xlim=0, ylim=(0, 1))
            curve.legend()
            line.plot(x[fitted], y[fitted], linewidth=2.5, label=f"computed, slope {fit[0]:.2f}")
            middle = x[fitted].mean()
            ideal = np.polyval(fit, middle) + exponent * (x[fitted] - middle)
            line.plot(x[fitted], ideal, "k--", label=f"slope {exponent}")
            line.set(xlabel="ln (time + first radius / speed)", ylabel="ln E")
            line.legend()
demo.finish()
