"""Each law of recrystallisation, in a sample so small that only its sense or order can be held.

`make validate` measures them, in test_recrystallisation_laws.py and test_hot_deformation.py.
"""

from functools import cache

import numpy as np
import pytest

from cosskwc_fenicsx import Case
from cosskwc_fenicsx.demo_tools.hot_copper import flow_of, hot_compression
from cosskwc_fenicsx.simulation.running import Unwatched

SMALL = {"periodic": [True] * 2, "points_across_grain": 8}


@cache
def annealed(reduction=0.5, kelvin=600.0, count=6):
    """The seconds to half, and the new grains' diameter."""
    anneal = {"temperature": kelvin, "duration": "10 h", "until": "new_grain_fraction >= 90 %"}
    case = Case(
        mesh=SMALL | {"size": ["130 um"] * 2},
        microstructure={"type": "voronoi", "count": count, "seed": 3},
        material={"preset": "copper", "boundary": {"width": "4 um", "twins": False}},
        stage=[{"roll": reduction}, {"name": "anneal"} | anneal],
    )
    with Unwatched(case, quiet=True) as simulation:
        rows = [step.history for step in simulation.steps()]
    start = max(row["time_s"] for row in rows if row["stage"] != "anneal")
    fractions, times = zip(
        *((row["new_grain_fraction"], row["time_s"]) for row in rows), strict=True
    )
    if fractions[-1] == 0:
        return np.inf, 0.0
    return np.interp(0.5, fractions, times) - start, rows[-1]["new_grain_diameter_m"]


def test_there_is_a_critical_strain():
    assert annealed(0.005) == (np.inf, 0) and np.isfinite(annealed()[0])


def test_more_strain_makes_it_sooner_and_finer():
    assert np.less(annealed(), np.multiply(0.9, annealed(0.25))).all()


def test_heat_makes_it_sooner_by_the_activation_energy():
    (cool, _), (hot, _) = annealed(), annealed(kelvin=650.0)
    assert 8.314 * np.log(cool / hot) / (1 / 600 - 1 / 650) == pytest.approx(108e3, rel=0.05)


def test_finer_grains_give_finer_ones():
    assert annealed(count=24)[1] < 0.9 * annealed()[1]


def test_hot_metal_softens_past_a_peak_and_is_finer_if_it_flows_faster():
    changes = {"mesh": SMALL | {"size": ["120 um"] * 2}, "microstructure": {"count": 5}}
    slow, fast = (
        flow_of(hot_compression(678, rate, 0.4).updated(changes)) for rate in (4e-4, 4e-3)
    )
    peak = slow.stresses.argmax()
    assert slow.stresses[peak:].min() < 0.95 * slow.stresses[peak]
    assert fast.stresses.max() > slow.stresses.max()
    assert 0 < fast.diameters[-1] < slow.diameters[-1]
