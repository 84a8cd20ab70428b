"""Anneals that were run at their own temperatures give their constants back."""

from pathlib import Path

import numpy as np
import pytest

from cosskwc_fenicsx import Case, InputError
from cosskwc_fenicsx.case.material.presets import METALS
from cosskwc_fenicsx.fitting import fit

TRUTH = {"high_angle": 2e-13, "activation_energy": 140e3}
NUCLEI = {"count": 6, "radius": "1.5 um"}


def sample(side, count, seed=1, density=0.0, nucleation=None, mobility=None, **material):
    grains = {"type": "voronoi", "count": count, "seed": seed, "dislocation_density": density}
    anneal = {"name": "anneal", "duration": 1.0, "displacement": "fixed", "nucleation": nucleation}
    return Case(
        kinematics="spatial",
        mesh={"size": [f"{side} um"] * 2, "periodic": [True] * 2},
        microstructure=grains,
        material={
            "preset": "copper",
            "boundary": {"model": "vector", "width": "1 um"},
            "mobility": {"reference_temperature": 600.0} | (mobility or {}),
            **material,
        },
        stage=[anneal],
    )


def annealed(simulate, case, kelvin, seconds):
    return simulate(
        case.updated({"stage": {"anneal": {"temperature": kelvin, "duration": seconds}}})
    )


def kinetics(simulate, case, durations):
    """Six specimens for each temperature."""
    rows = []
    for kelvin, seconds in durations.items():
        results = annealed(simulate, case, kelvin, seconds)
        curve, times = results.recrystallisation("anneal"), seconds * np.linspace(1 / 6, 1, 6)
        sizes = results.history["new_grain_diameter_m"][-len(curve.times) :]
        fractions, sizes = (
            np.interp(times, curve.times, each) for each in (curve.fractions, sizes)
        )
        rows += zip(times, [kelvin] * 6, fractions, sizes, strict=True)
    return dict(zip(("time (s)", "T (K)", "fraction", "size (m)"), np.transpose(rows), strict=True))


def assert_holds(found, truth):
    for name, value in truth.items():
        assert 0 < found.intervals[name][0] < value < found.intervals[name][1], name


@pytest.mark.mpi
def test_the_mobility_and_its_activation_energy_come_back(simulate):
    options = {"side": 16, "count": 3, "density": 1e16, "nucleation": NUCLEI}
    data = kinetics(simulate, sample(**options, mobility=TRUTH), {580.0: 20.0, 640.0: 1.0})
    del data["size (m)"]
    found = fit(sample(**options, mobility={"high_angle": 1e-18}), data, quiet=True)
    assert found.values == pytest.approx(TRUTH, rel=0.03, abs=0)
    assert found.case.material.mobility.high_angle == pytest.approx(2e-13, rel=0.03, abs=0)
    assert "use a larger sample" in found.warnings[-1]


@pytest.mark.slow
def test_rolled_metal_gives_back_its_efficiency_too(simulate, tmp_path):
    """The data are of other grains than the fit's."""

    def rolled(seed, **material):
        case = sample(97, 30, seed, nucleation="spontaneous", plasticity={}).updated(
            {"material": {"boundary": {"width": "1.5 um"}} | material, "strain": "finite"}
        )
        anneal = {"name": "anneal", "duration": 1.0, "displacement": "fixed"}
        roll = {"duration": 700.0, "temperature": 300.0, "roll": 0.5}
        return case.updated({"stage": [roll, anneal | {"nucleation": "spontaneous"}]})

    truth = rolled(4, mobility=TRUTH, nucleation={"efficiency": 2e-3})
    data = kinetics(simulate, truth, {580.0: 240.0, 640.0: 16.0})
    found = fit(rolled(3, nucleation={"efficiency": 1.6e-2}), data, output=tmp_path)
    assert_holds(found, TRUTH | {"efficiency": 2e-3})


@pytest.mark.mpi
@pytest.mark.slow
def test_ramps_give_them_back_too(simulate):
    """Specimens are quenched from two steady ramps."""
    options, rows = {"side": 16, "count": 3, "density": 1e16, "nucleation": NUCLEI}, []
    for rate in (1.0, 30.0):
        results = annealed(
            simulate, sample(**options, mobility=TRUTH), [293.15, 700.0], 406.85 / rate
        )
        curve, fractions = results.recrystallisation("anneal"), np.array([0.3, 0.5, 0.8])
        kelvins = 293.15 + rate * np.interp(fractions, curve.fractions, curve.times)
        rows += zip([60 * rate] * 3, kelvins, fractions, strict=True)
    data = dict(zip(("heating rate (K/min)", "T (K)", "fraction"), np.transpose(rows), strict=True))
    found = fit(sample(**options, mobility={"high_angle": 1e-18}), data, quiet=True)
    assert found.values == pytest.approx(TRUTH, rel=0.04, abs=0)


@pytest.mark.slow
def test_hardnesses_at_two_reductions_give_the_mobility_and_the_recovery(simulate, tmp_path):
    """Of aluminium, with other grains than the fit's."""

    def rolled(seed, reduction=0.5, **material):
        return Case(
            mesh={"size": ["500 um"] * 2, "periodic": [True] * 2},
            microstructure={"type": "voronoi", "count": 60, "seed": seed},
            material={"preset": "aluminium", **material},
            stage=[{"roll": reduction}, {"name": "anneal", "temperature": 600.0, "duration": 1.0}],
        )

    truth = {"high_angle": 2e-11, "activation_energy": 140e3, "recovery_coefficient": 2e-19}
    mobility = {"high_angle": 2e-11, "activation_energy": 140e3, "reference_temperature": 623.0}
    material, rows = {"mobility": mobility, "plasticity": {"recovery_coefficient": 2e-19}}, []
    material["plasticity"] = METALS["aluminium"].recovery_law(None) | material["plasticity"]
    for reduction, kelvin, seconds in (0.5, 560, 4e3), (0.5, 620, 200.0), (0.7, 590, 400.0):
        case = rolled(4, reduction, **material).updated({"output": {"history": {"g": strength}}})
        history = annealed(simulate, case, float(kelvin), seconds).history
        start = history["time_s"][history["stage"] != "anneal"][-1]
        times = seconds * np.append(0, np.geomspace(3e-3, 1, 8))
        hardness = 20 + np.interp(start + times, history["time_s"], history["g"]) / 1e6
        rows += zip([100 * reduction] * 9, [kelvin] * 9, times, hardness, strict=True)
    titles = "reduction (%)", "T (K)", "time (s)", "hardness (HV)"
    data = dict(zip(titles, np.transpose(rows), strict=True))
    found = fit(rolled(3), data, list(truth), output=tmp_path)
    # A known miss: hardness falls with the logarithm of this one, so the fit calls it not fixed.
    recovery = truth.pop("recovery_coefficient")
    assert found.values["recovery_coefficient"] == pytest.approx(recovery, rel=0.35, abs=0)
    assert_holds(found, truth | {"annealed_hardness": 20})


def strength(fields):
    return fields["law_hardening_Pa"][0]


def growth(simulate, case, durations):
    rows = []
    for kelvin, seconds in durations.items():
        results = annealed(simulate, case, kelvin, seconds)
        rows += [(results.times[n], kelvin, results.grains(n).diameters.mean()) for n in (3, 6, -1)]
    return dict(zip(("time (s)", "T (K)", "size (m)"), np.transpose(rows), strict=True))


@pytest.mark.slow
@pytest.mark.mpi
def test_grain_growth_gives_the_mobility(simulate):
    data = growth(simulate, sample(36, 40, mobility=TRUTH), {600.0: 200.0})
    found = fit(sample(36, 40), data)
    assert found.values["high_angle"] == pytest.approx(2e-13, rel=0.1, abs=0)
    assert not list(Path.cwd().glob(".fit-*"))


@pytest.mark.slow
def test_the_growth_of_other_grains_lies_within_the_intervals(simulate, tmp_path):
    data = growth(simulate, sample(60, 100, 2, mobility=TRUTH), {600.0: 250.0, 660.0: 12.0})
    assert_holds(fit(sample(60, 100), data, output=tmp_path), TRUTH)


@pytest.mark.parametrize(
    ("message", "changes"),
    [
        ("nucleation: missing", {"nucleation": None}),
        ("nucleation.rate: a fit cannot scale", {"nucleation": {"count": None, "rate": "1 1/s"}}),
        ("none is an anneal", {"displacement": "free"}),
        ("move it to", {"material": {"mobility": {"high_angle": 1e-12}}}),
    ],
)
def test_anneals_that_do_not_scale_are_refused(message, changes):
    case = sample(16, 3, density=1e16, nucleation=NUCLEI).updated({"stage": {"anneal": changes}})
    with pytest.raises(InputError, match=message):
        fit(case, {"time (s)": [1], "T (K)": [600], "fraction": [0.5]}, quiet=True)
