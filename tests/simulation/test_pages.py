"""The scripts of the pages that extend the package do what their pages say."""

import re
from pathlib import Path

import numpy as np
import pytest

from cosskwc_fenicsx import Results

pytestmark = pytest.mark.mpi
DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture
def script_of(shared_tmp_path, monkeypatch):
    def script_of(page, heading="# "):
        section = (DOCS / page).read_text("utf-8").partition(heading)[2]
        text = re.search(r"```python\n(.*?)```", section, re.S)[1]
        monkeypatch.chdir(shared_tmp_path)
        exec(text, names := {})
        return names

    return script_of


def test_the_energy_term_holds_the_boundary(script_of):
    reached = script_of("energy-term.md")["reached"]
    assert 6 < reached["pinned"] < 6.7  # the layer pulls hardest 0.7 um past its middle
    assert reached["plain"] > 8


def test_the_run_on_an_own_mesh_stops_on_its_condition(script_of):
    names, history = script_of("own-mesh.md"), Results("own_mesh").history
    assert names["s"].mesh is names["mesh"]
    fraction = history["recrystallised_fraction"]
    assert fraction[-2] < 0.6 <= fraction[-1]
    nucleus = 9 * 3.14159 / 4 / 32
    swept = (history["orientation_mean_deg"][-1] / 30 - nucleus) / (1 - nucleus)
    assert history["matrix_angle_deg"][-1] == pytest.approx(30 * swept, rel=0.02)


@pytest.mark.slow
def test_the_sweep_gives_back_the_activation_energy_and_can_be_repeated(script_of):
    names = script_of("python.md", "## A parameter sweep")
    slope = np.polyfit(1 / np.array(names["kelvins"]), np.log(names["half_times"]), 1)[0]
    assert 8.314 * slope == pytest.approx(120e3, rel=0.02)
    assert script_of("python.md", "## A parameter sweep")["half_times"] == names["half_times"]
