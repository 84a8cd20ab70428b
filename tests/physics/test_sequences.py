"""Any stage can follow any other, with every key that can be left out left out.

Each sequence is drawn from its seed. It is run whole, with every stage cut in two, and stopped and
resumed. The last must repeat the first, and the second may differ by the error of the steps.
"""

import math

import numpy as np
import pytest

from cosskwc_fenicsx import Case, run
from cosskwc_fenicsx.case.material.presets import METALS

# A temperature at which each begins to recrystallise within a minute, and whether it can be
# deformed there.
HOT = {"copper": 600, "aluminium": 660, "austenitic_steel": 1210, "nickel": 930, "ferrite": 1020}
ROOM = 293.15
KINDS = ("roll", "anneal", "tension", "compression", "shear", "hold")
# A single crystal's largest stress over its slip systems' strength is under this, in any direction.
LARGEST_TAYLOR_FACTOR = 4.5
STRESSES = [f"stress_{name}_Pa" for name in ("11", "22", "33", "12", "13", "23")]
QUICK = (8,)
# Known misses, as shares of the largest value, where the others keep within 0.05. Sequence 6 leaves
# two flat bands, whose slip changes much when their boundary lies one row of points further on.
# In 19 the first of only two nuclei comes 4 s later, as its site was remeshed at another strain.
KNOWN_MISSES = {6: 0.25, 19: 0.06}
FRACTIONS = ("recrystallised_fraction", "new_grain_fraction")


def sequence(seed):
    """A metal, and its stages as (kind, temperature, true strain or seconds)."""
    draw = np.random.default_rng(seed)
    metal = str(draw.choice(list(HOT), p=[0.5, 0.15, 0.15, 0.1, 0.1]))
    stages = []
    for number in range(draw.integers(2, 6)):
        is_after_work = stages and stages[-1][0] not in ("anneal", "hold")
        chances = np.array([2, 4 if is_after_work else 0.5, 1, 1, 1, 1 if number else 0])
        kind = str(draw.choice(KINDS, p=chances / chances.sum()))
        can_be_hot = kind == "hold" or METALS[metal].hot_flow
        is_hot = kind == "anneal" or (can_be_hot and draw.random() < 0.3)
        amount = draw.uniform(0.02, 0.15 if is_hot or kind == "tension" else 0.6)
        if kind in ("anneal", "hold"):
            amount = draw.uniform(10, 90)
        sign = draw.choice([-1, 1]) if kind == "shear" else 1
        stages.append((kind, HOT[metal] if is_hot else ROOM, float(sign * amount)))
    return metal, stages


def table(kind, kelvin, amount):
    """A hot `hold` keeps the strain, as in a test of stress relaxation."""
    loads = {
        "anneal": {"duration": amount},
        "hold": {"duration": amount, "unload": False},
        "roll": {"roll": -math.expm1(-amount)},
        "tension": {"tension": math.expm1(amount)},
        "compression": {"compression": -math.expm1(-amount)},
        "shear": {"shear": amount},
    }
    return {"temperature": f"{kelvin} K"} | loads[kind]


def case_of(metal, stages, shares=(1.0,)):
    return Case(
        mesh={"size": ["24 um", "24 um"], "periodic": [True, True]},
        microstructure={"type": "voronoi", "count": 4, "seed": 1},
        material={"preset": metal},
        output={"plots": False, "fields_every": "1 h"},
        stage=[
            {"name": f"{number} {kind} {part}", **table(kind, kelvin, share * amount)}
            for number, (kind, kelvin, amount) in enumerate(stages)
            for part, share in enumerate(shares)
        ],
    )


def stresses(history):
    return np.array([history[name] for name in STRESSES]).T


def von_mises(history):
    stress = stresses(history)
    deviator = stress[:, :3] - stress[:, :3].mean(axis=1, keepdims=True)
    return np.sqrt(1.5 * ((deviator**2).sum(axis=1) + 2 * (stress[:, 3:] ** 2).sum(axis=1)))


def ends(history, parts):
    """The last row of each whole stage."""
    rows = np.flatnonzero(np.append(history["stage"][1:] != history["stage"][:-1], True))
    return {name: values[rows[parts - 1 :: parts]] for name, values in history.items()}


def assert_is_the_metal(history, metal, stages):
    law = METALS[metal].flow
    late = 1 + law.late * history["accumulated_slip"].max()
    strength = 1e6 * law.saturation * late * LARGEST_TAYLOR_FACTOR
    assert von_mises(history).max() < strength and np.abs(stresses(history)).max() < strength
    for number, (kind, _, _) in enumerate(stages):
        stress = stresses(history)[history["stage"] == f"{number} {kind} 0"]
        if kind == "anneal":
            assert np.abs(stress).max() < 1e-3 * strength
        if kind in ("tension", "compression"):
            assert np.abs(stress[:, 1:]).max() < 0.02 * np.abs(stress[:, 0]).max()
            assert (stress[-1, 0] > 0) == (kind == "tension")


def assert_alike(whole, split, share):
    scale = von_mises(whole).max()
    whole, split = ends(whole, 1), ends(split, 2)
    assert split["time_s"] == pytest.approx(whole["time_s"], rel=1e-6)
    assert stresses(split) == pytest.approx(stresses(whole), abs=share * scale)
    for name in FRACTIONS:
        if name in whole:
            assert split[name] == pytest.approx(whole[name], abs=share)
    for name in ("stored_energy_J_per_m3", "elastic_energy_J_per_m3", "accumulated_slip"):
        assert split[name] == pytest.approx(whole[name], abs=share * whole[name].max())


@pytest.mark.parametrize(
    "seed",
    [pytest.param(n, marks=[] if n in QUICK else pytest.mark.slow) for n in range(24)],
)
def test_a_sequence_ends_alike_whole_split_and_resumed(seed, simulate, shared_tmp_path):
    metal, stages = sequence(seed)
    case = case_of(metal, stages)
    whole = simulate(case).history
    assert_is_the_metal(whole, metal, stages)

    folder, stop = shared_tmp_path / "resumed", int(0.6 * len(whole["step"]))
    run(case, folder, quiet=True, on_step=lambda now: len(now.history["step"]) >= stop)
    resumed = run(case, folder, resume=True, quiet=True).history
    for name in whole.keys() - {"stage"}:
        scale = np.abs(stresses(whole)).max() if name in STRESSES else np.abs(whole[name]).max()
        # Rounding can drop one of the grid's least weights a step sooner, and its energy with it.
        share = 1e-4 if name in ("boundary_energy_J_per_m3", "free_energy_J_per_m3") else 1e-6
        assert resumed[name] == pytest.approx(whole[name], abs=share * scale), name

    split = simulate(case_of(metal, stages, (0.4, 0.6))).history
    assert_alike(whole, split, KNOWN_MISSES.get(seed, 0.05))
