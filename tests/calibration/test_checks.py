import re

import pytest
from finite_cases import polycrystal

from cosskwc_fenicsx import Case, InputError
from cosskwc_fenicsx.calibration import check_case
from cosskwc_fenicsx.checks.disk import disk_need
from cosskwc_fenicsx.checks.resources import machine_memory, problem_size

CRYSTAL = {"type": "single_crystal", "orientation": "0 deg"}


def only_warning(case):
    (warning,) = check_case(case).warnings
    return warning


def test_a_sound_case_gets_its_size_and_no_warning(bicrystal):
    report = check_case(bicrystal(density="1e15 m^-2"))
    assert "1,000 cells, 8,000 unknowns" in report.lines[0]
    assert report.warnings == []


@pytest.mark.parametrize(
    ("cells", "density", "problem"), [(100, "0 m^-2", "under-resolve"), (1000, "1e12 m^-2", "pin")]
)
def test_the_cell_size_that_a_warning_names_cures_it(bicrystal, cells, density, problem):
    case = bicrystal(density=density).updated({"mesh": {"cells": [cells]}})
    warning = only_warning(case)
    assert problem in warning
    size = re.search(r"cells of (\S+ .m) or less", warning)[1]
    assert check_case(case.updated({"mesh": {"cell_size": size}})).warnings == []


def test_coarse_cells_along_a_laminate_do_not_count(bicrystal):
    strip = {"size": ["20 um", "5 um"], "cells": [1000, 2], "degree": 2}
    assert check_case(bicrystal(mesh=strip)).warnings == []


def test_the_limit_applies_to_the_disorientation(bicrystal):
    assert check_case(bicrystal("75 deg")).warnings == []
    for symmetry in ("none", "triclinic"):
        case = bicrystal("75 deg", material={"preset": "copper", "symmetry": symmetry})
        assert re.search(r"\(75 deg\) pass the parameters' limit of 27 deg", only_warning(case))


def test_wide_and_spreading_boundaries_are_named(bicrystal):
    assert "as wide as their grains" in only_warning(bicrystal("1 deg"))
    soft = {"preset": "copper", "boundary": {"s": "0.1 um"}}
    assert "no finite width" in only_warning(bicrystal(material=soft))


def test_stored_energy_that_disorders_the_grains_is_named(bicrystal):
    assert "eta in those grains falls to 0.45" in only_warning(bicrystal(density="1e16 m^-2"))


def test_a_stage_is_checked_with_its_own_material_and_nuclei(bicrystal):
    first = {"name": "first", "duration": "1 s"}
    later = {"name": "later", "duration": "1 s"}
    narrow = later | {"material": {"boundary": {"a": "0.03 um"}}}
    assert re.match('stage "later": .*limit', only_warning(bicrystal(stage=[first, narrow])))
    nucleus = {"centre": ["5 um"], "radius": "2 um", "orientation": "40 deg"}
    warning = only_warning(bicrystal(stage=[first, later | {"nuclei": [nucleus]}]))
    assert warning.startswith('stage "later": 1 of 2 boundaries (40 deg) pass')


def test_a_temperature_that_changes_nothing_is_named(bicrystal):
    case = bicrystal(stage=[{"duration": "1 s", "temperature": "600 K"}])
    assert not check_case(case).warnings
    case = case.updated({"material": {"mobility": {"activation_energy": "0 J/mol"}}})
    assert "temperature has no effect" in only_warning(case)


def test_a_case_past_the_memory_is_refused_unless_it_has_more_machines(bicrystal):
    case = bicrystal(mesh={"size": ["1 mm"] * 3, "cells": [800] * 3}, microstructure=CRYSTAL)
    with pytest.raises(InputError, match=r"needs about .* [TP]B .* Use cells .* times as large"):
        check_case(case)
    assert "2,055,689,604 unknowns" in check_case(case, machines=10**7).lines[0]


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/job/step", {"job/memory.max": "1000", "job/step/memory.max": "max"}),
        ("4:cpu:/x\n3:memory:/job", {"memory/job/memory.limit_in_bytes": "1000"}),
    ],
)
def test_the_memory_limit_of_a_job_counts(tmp_path, groups, files):
    assert machine_memory(tmp_path) > 1e8
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert machine_memory(tmp_path) == 1000


def test_a_case_past_petscs_indices_is_refused(bicrystal, monkeypatch):
    mesh = {"size": ["20 um"] * 3, "cells": [900] * 3, "degree": 1, "periodic": None}
    huge = bicrystal().updated({"kinematics": "spatial", "mesh": mesh})
    monkeypatch.setattr("cosskwc_fenicsx.checks.report.machine_memory", lambda: 1e18)
    with pytest.raises(InputError, match="5,120,028,907 unknowns, .* 32-bit"):
        check_case(huge, machines=5000)
    smaller = huge.updated({"mesh": {"cells": [200] * 3}})
    with pytest.raises(InputError, match="entries on each rank.* Use 6 ranks"):
        check_case(smaller, ranks=2)
    assert check_case(smaller, ranks=6).lines
    monkeypatch.setattr("cosskwc_fenicsx.runtime.backend.has_long_indices", lambda: True)
    assert check_case(huge, machines=5000).lines


def test_the_memory_estimate_counts_what_each_rank_adds():
    case = Case(
        mesh={"size": ["1 um"], "cells": [10]},
        microstructure={"type": "single_crystal"},
        material={"preset": "copper"},
        stage=[{"type": "relax"}],
    )
    strip = {"size": ["1 um"] * 2, "cells": [10, 1], "periodic": [True] * 2}
    assert check_case(case.updated({"mesh": strip})).lines[0].startswith("30 cells")
    assert "about 260 MB of memory" in check_case(case).lines[0]
    assert "about 1 GB of memory on 4 ranks" in check_case(case, ranks=4).lines[0]
    with pytest.raises(InputError, match="about 26 TB.*fewer ranks on each machine"):
        check_case(case, ranks=100_000)


def test_the_disk_is_foreseen_within_a_factor_of_two(simulate):
    case = polycrystal({"roll": "10 %"}, {"duration": 0.1, "temperature": 600.0}, across=24)
    need = disk_need(case, problem_size(case).cells)
    results = simulate(case)
    used = sum(path.stat().st_size for path in results.directory.rglob("*") if path.is_file())
    assert used < need.size < 2 * used and len(results.times) == pytest.approx(need.frames, abs=1)
    often = case.updated({"output": {"fields_every": "1 us"}})
    with pytest.raises(InputError, match="100,100,001 frames"):
        check_case(often)


def test_a_case_past_the_limit_of_ulimit_is_refused(launch, shared_tmp_path):
    case = polycrystal({"roll": "10 %"}, count=3000, across=24)
    (shared_tmp_path / "case.toml").write_text(case.to_toml())
    process = launch(
        1, "sh", "-c", "ulimit -v 2000000; cosskwc check case.toml", cwd=shared_tmp_path
    )
    assert process.returncode == 2 and "`ulimit`" in process.stderr
    assert any("minutes on one core" in line for line in check_case(case).lines)
