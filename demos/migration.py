"""Section 4.6 of Ask et al. (2018): a dislocation-free grain consumes its cold-worked neighbour.

One run goes on to t = 450 s. Shorter ones show how the velocity depends on tau*, the viscosity of
the eigen-rotation. The reference is a steady travelling wave, found without finite elements.
"""

import numpy as np
from matplotlib import colormaps

from cosskwc_fenicsx.calibration import boundary_properties
from cosskwc_fenicsx.demo_tools.bicrystal import (
    F0_MPA,
    anneal,
    bicrystal,
    front,
    plot_profile,
    velocity,
)
from cosskwc_fenicsx.demo_tools.common import MEGAPASCAL, MICROMETRE, Demo

DENSITY = 1e15
SWEPT_POINT = 10.3 * MICROMETRE
STEADY = (20, 60)  # the times between which the velocity is measured
NAMES = {"orientation_deg": "θ", "eta": "η", "dislocation_density_per_m2": "ρ"}
DEGREE = np.pi / 180


def migration(tau_star, duration):
    """`tau_star` is in units of f0 tau0."""
    return bicrystal(
        anneal(duration),
        densities=(0, DENSITY),
        material={"mobility": {"tau_star": f"{tau_star * F0_MPA} MPa s"}},
        output={"fields_every": "2 s"},
    )


demo = Demo(__file__, __doc__)
cases = {0.01: migration(0.01, 100), 0.1: migration(0.1, 450), 1: migration(1, 100)}
runs = {tau_star: demo.run(case, f"tau_star_{tau_star}") for tau_star, case in cases.items()}
results = runs[0.1]


def frame_at(time):
    return int(np.argmin(abs(results.times - time)))


def draw_profiles(theta, eta, density):
    for time, colour in ((0, "0.6"), (450, "k")):
        frame, style = frame_at(time), {"c": colour, "label": f"t = {time} s"}
        plot_profile(theta, results, frame, "orientation_deg", **style)
        plot_profile(eta, results, frame, "eta", **style)
        plot_profile(density, results, frame, "dislocation_density_per_m2", DENSITY, **style)
        dots = {"c": "r", "ls": (0, (1, 3)), "lw": 2, "label": "−e*" if time else None}
        plot_profile(theta, results, frame, "eigen_rotation_rad", -DEGREE, 2, **dots)
    theta.set(ylabel="θ and −e* (deg)")
    eta.set(ylabel="η")
    density.set(ylabel="ρ ($10^{15}$ m$^{-2}$)")
    for axes in (theta, eta, density):
        axes.legend()


def draw_skew_stresses(axes):
    x = results.profile(0, "skew_stress_eq_Pa")[0]
    centre = front(results, frame_at(300))
    stored, viscous = (
        results.profile(frame_at(300), f"skew_stress_{part}_Pa")[1][:, 2] / MEGAPASCAL
        for part in ("eq", "neq")
    )
    near = abs(x - centre) < 0.4 * MICROMETRE
    distance, stored, viscous = (x[near] - centre) / MICROMETRE, stored[near], viscous[near]
    axes.plot(distance, stored + viscous, "k", label="total")
    axes.plot(distance, stored, "C0--", label="equilibrium")
    axes.plot(distance, viscous, "C1:", label="viscous")
    axes.set(ylabel="skew stress at t = 300 s (MPa)")
    axes.set(xlabel="distance ahead of the boundary (µm)")
    axes.legend()


def draw_track(axes, run, field, until, **style):
    frames = np.flatnonzero(run.times <= until)[::2]
    axes.plot(run.times[frames], [front(run, i, field) / MICROMETRE for i in frames], **style)
    axes.set(xlabel="t (s)", ylabel="position of the boundary (µm)")
    axes.legend()


def draw_snapshots(axes, field, label):
    for time in range(0, 451, 50):
        colour = colormaps["viridis"](time / 500)
        plot_profile(axes, results, frame_at(time), field, c=colour, label=f"{time} s")
    axes.axvline(SWEPT_POINT / MICROMETRE, c="r", lw=1)
    axes.set(xlim=(9, 20), ylabel=label)


def at_swept_point(field):
    profiles = (results.profile(i, field) for i in range(frame_at(80) + 1))
    return np.array([np.interp(SWEPT_POINT, x, v if v.ndim == 1 else v[:, 2]) for x, v in profiles])


def draw_swept_point(axes):
    times = results.times[: frame_at(80) + 1]
    axes.plot(times, at_swept_point("orientation_deg") / 15, "k", label="θ / 15°")
    axes.plot(times, at_swept_point("eigen_rotation_rad") / (-15 * DEGREE), "r*", label="−e* / 15°")
    axes.plot(times, at_swept_point("eta"), "C0--", label="η")
    axes.plot(times, at_swept_point("dislocation_density_per_m2") / DENSITY, "C2:", label="ρ / ρ₀")
    axes.set(xlabel="t (s)", title="0.3 µm ahead of where the boundary starts")
    axes.legend()


def travelling_wave(tau_star):
    drive = {"dislocation_density": f"{DENSITY} m^-2", "cell_size": "20 nm"}
    return boundary_properties(cases[tau_star].material, "15 deg", **drive)


def compare():
    for tau_star, run in runs.items():
        exact = 1e9 * travelling_wave(tau_star)["velocity_m_per_s"]
        speed = 1e9 * velocity(run, *STEADY)
        demo.compare(f"velocity with tau* = {tau_star}, nm/s", speed, exact, within=0.03)
    speed = 1e9 * velocity(results, *STEADY)
    why = "The eigen-rotation's mobility is averaged over cells here. At points it pins boundaries."
    demo.compare(
        "velocity against the paper's, nm/s", speed, 9.6, within=0.03, known_miss=(0.08, why)
    )
    for field in list(NAMES)[1:]:
        late = 1e9 * velocity(results, 300, 400, field)
        demo.compare(f"velocity of {field} from 300 to 400 s, nm/s", late, speed, within=0.03)
    bulk = np.interp(15 * MICROMETRE, *results.profile(frame_at(100), "eta"))
    demo.compare("eta in the dislocated grain", bulk, travelling_wave(0.1)["bulk_eta"], within=1e-3)
    left = at_swept_point("dislocation_density_per_m2")[-1] / DENSITY
    demo.compare("share of the dislocations left at the swept point", left, 0, absolute=1e-3)
    turned = at_swept_point("orientation_deg")[-1]
    demo.compare("orientation at the swept point, deg", turned, 0, absolute=0.15)
    demo.compare("recrystallised share at 450 s", results.history["recrystallised_fraction"][-1])


if demo.is_root:
    with demo.figure("profiles", rows=2, columns=2) as grid:
        draw_profiles(*grid.flat[:3])
        draw_skew_stresses(grid[1, 1])
    with demo.figure("fronts", columns=2) as (by_field, by_viscosity):
        for (field, name), line in zip(NAMES.items(), ("-", "--", ":"), strict=True):
            draw_track(by_field, results, field, 400, ls=line, label=name)
        for tau_star, run in runs.items():
            draw_track(by_viscosity, run, "orientation_deg", 100, label=f"τ* = {tau_star}")
    with demo.figure("snapshots", columns=2) as (left, right):
        draw_snapshots(left, "orientation_deg", "θ (deg)")
        draw_snapshots(right, "eta", "η")
        right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    with demo.figure("swept_point") as axes:
        draw_swept_point(axes)
    compare()
demo.finish()
