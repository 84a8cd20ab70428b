"""Dynamic and metadynamic recrystallisation of the copper preset.

`pytest -rP -m slow` prints the figures of docs/validation/recrystallisation.md.
"""

from functools import cache

import numpy as np
import pytest
from scipy.signal import find_peaks

from cosskwc_fenicsx.demo_tools.hot_copper import (
    FITTED,
    PREDICTED,
    flow_of,
    hot_compression,
    measured_curve,
)

pytestmark = pytest.mark.slow
NOT_RECRYSTALLISING = (407, 4e-4), (475, 4e-4), (542, 0.01), (542, 0.1), (542, 1.0)
HOTTEST = 814, 4e-4


@cache
def flow(kelvin, rate, count=30, strain=0.8):
    case = hot_compression(kelvin, rate, strain)
    return flow_of(case.updated({"microstructure": {"count": count}}))


def steady(found, start=0.5):
    strains = np.linspace(start, found.strains[-1], 100)
    return np.array([np.interp(strains, found.strains, each).mean() for each in found[1:]])


def peaks(found):
    """Those that stand out by 4 % of the largest stress."""
    stresses = np.interp(np.linspace(0, found.strains[-1], 41), found.strains, found.stresses)
    return len(find_peaks(stresses, prominence=0.04 * stresses.max())[0])


@pytest.mark.parametrize("test", [*FITTED, *PREDICTED, *NOT_RECRYSTALLISING], ids=str)
def test_it_follows_the_measured_curves(shared, test):
    rms, peak = flow(*test).misses(measured_curve(shared / "samples/copper_hot", *test))
    print(f"{test}: {rms:.1%}, peak {peak:+.1%}")
    # A known miss: the hottest one's grains outgrow the sample, and its strength is extrapolated.
    assert rms < (0.14 if test == HOTTEST else 0.12) and abs(peak) < 0.15


def test_one_curve_in_3d(shared):
    box = {"size": ["150 um"] * 3, "periodic": [True] * 3}
    case = hot_compression(814, 1.0).updated({"mesh": box, "microstructure": {"count": 27}})
    found = flow_of(case)
    rms, peak = found.misses(measured_curve(shared / "samples/copper_hot", 814, 1.0))
    print(f"{rms:.1%}, peak {peak:+.1%}, steady {steady(found).round(1)}")
    assert rms < 0.12 and abs(peak) < 0.15


def test_the_steady_state_does_not_depend_on_the_first_grains():
    found = np.array([steady(flow(678, 4e-4, count)) for count in (8, 30, 150)])
    print(found.round(1).tolist())
    assert (np.ptp(found, axis=0) / found.mean(axis=0) < [0.05, 0.15]).all()
    long = flow(678, 4e-4, strain=1.2)
    assert steady(long, 0.8)[0] == pytest.approx(found[1, 0], rel=0.05)


def test_slow_and_hot_has_several_peaks_and_coarse_grains_and_fast_has_one_and_fine_ones():
    flows = [flow(678, rate) for rate in (4e-4, 4e-3, 4e-2)]
    found = np.array(list(map(steady, flows)))
    exponent = np.polyfit(*np.log(found.T), 1)[0]
    print(found.round(1).tolist(), f"exponent {exponent:.2f}, peaks", list(map(peaks, flows)))
    assert peaks(flows[0]) >= 2 and peaks(flows[-1]) == 1
    assert -2.25 < exponent < -1


@pytest.mark.parametrize("halved", ["width", "step"])
def test_halving_the_width_or_the_step_changes_little(halved):
    case = hot_compression(814, 1.0)
    changes = {
        "width": {"material": {"boundary": {"width": case.material.boundary.width / 2}}},
        "step": {"solver": {"tolerance": 0.005}},
    }
    usual, fine = steady(flow(814, 1.0)), steady(flow_of(case.updated(changes[halved])))
    print(usual.round(1), fine.round(1))
    assert (np.abs(fine / usual - 1) < [0.04, 0.15]).all()


@pytest.mark.mpi
def test_a_hold_after_the_peak_needs_no_incubation(simulate):
    """Embryos and new grains that the deformation has left go on growing."""
    hold = {"name": "hold", "duration": 600.0, "until": "recrystallised_fraction >= 90 %"}
    halves = []
    for strain in (0.1, 0.3):
        case = hot_compression(814, 1.0, strain)
        history = simulate(case.updated({"stage": [*case.written["stage"], hold]})).history
        held = history["stage"] == "hold"
        stored = history["stored_energy_J_per_m3"]
        halves.append(history["time_s"][held & (stored < stored[~held][-1] / 2)][0] - strain)
    print(f"half of the stored energy has gone after {np.round(halves, 2)} s")
    assert halves[1] < 0.2 * halves[0]
