"""A case is only data: its PETSc options can neither write a file nor run code."""

import pytest
import tomli_w

from cosskwc_fenicsx import InputError, load_case

CASE = """
mesh = { size = ["1 um"], cells = [4] }
microstructure = { type = "single_crystal" }
material = { preset = "copper" }
stage = [{ type = "relax" }]
"""


@pytest.fixture
def loaded(tmp_path):
    def loaded(options):
        path = tmp_path / "case.toml"
        path.write_text(CASE + tomli_w.dumps({"solver": {"petsc": options}}))
        return load_case(path)

    return loaded


REFUSED = [
    ("snes_monitor", "ascii:notes.txt"),
    ("snes_monitor", ":notes.txt"),
    ("snes_monitor", ":STDOUT"),
    ("snes_monitor", ":stdout,ascii:notes.txt"),
    ("snes_monitor", "::ascii_info -ksp_view :notes.txt"),
    ("-SNES_Monitor", ":notes.txt"),
    ("fieldsplit_displacement_mg_levels_1_ksp_view", ":notes.txt"),
    ("ksp_view_mat", "binary"),
    ("ksp_view", "socket"),
    ("ksp_monitor", "draw"),
    ("log_view", ":notes.txt"),
    ("info", "notes"),
    ("pc_type", "python"),
    ("sub_pc_type", "PYTHON"),
    ("pc_type", "shell"),
    ("ksp_type", "python"),
    ("snes_type", "python"),
    ("ts_type", "python"),
    ("mat_type", "python"),
    ("snes_linesearch_type", "shell"),
    ("pc_gamg_type", "lib.so:create"),
    ("pc_python_type", "mine.py"),
    ("snes_monitor_python", "mine.py"),
    ("pc_composite_pcs", "python"),
    ("options_file", "more"),
    ("options_string_yaml", "a: b"),
    ("dll_append", "lib.so"),
    ("on_error_attach_debugger", True),
    ("ksp_rtol", "1e-3 -ksp_view :notes.txt"),
    # These write files with no name given.
    ("ts_save_trajectory", True),
    ("ts_monitor_solution_vtk", 1),
    ("pc_mg_dump_binary", True),
    ("pc_asm_print_subdomains", 1),
    ("mat_factor_dump_on_error", True),
    ("snes_mf_version", 2),
    ("mat_mumps_icntl_3", 7),
    ("redundant_mat_mumps_icntl_22", 1),
]


@pytest.mark.parametrize(("name", "value"), REFUSED)
def test_an_option_that_could_write_or_run_is_refused_by_name(name, value, loaded):
    with pytest.raises(InputError, match=f"case.toml: solver.petsc.{name}: .*command line"):
        loaded({"snes_rtol": 1e-9, name: value})


def test_all_refused_options_are_named_at_once(loaded):
    with pytest.raises(InputError, match=r"(?s)petsc\.pc_type: .*petsc\.pc_python_type: "):
        loaded({"pc_type": "python", "pc_python_type": "mine.py"})


def test_methods_tolerances_and_reports_on_the_screen_are_taken(loaded):
    options = {
        "ts_type": "beuler",
        "ts_adapt_type": "none",
        "ts_time_step": 0.1,
        "snes_rtol": "1E-9",
        "snes_linesearch_type": "bt",
        "snes_ksp_ew": True,
        "snes_monitor": True,
        "snes_view": "::ascii_info_detail",
        "ksp_converged_reason": "ascii:stdout",
        "ksp_monitor_true_residual": "",
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "schur",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 200,
        "fieldsplit_displacement_pc_gamg_threshold": "0.01,0.02",
        "fieldsplit_displacement_mg_levels_2_ksp_type": "chebyshev",
        "fieldsplit_microstructure_sub_pc_factor_levels": 2,
        "fieldsplit_mean_strain_redundant_pc_type": "svd",
        "pc_gamg_reuse_interpolation": False,
        "log_view": True,
    }
    assert loaded(options).solver.petsc == options


def test_the_options_of_gamgs_coarsener_take_its_prefix(loaded):
    prefix = "fieldsplit_displacement_pc_gamg_mat_coarsen"
    options = {f"{prefix}_type": "misk", f"{prefix}_misk_distance": 2, "pc_gamg_asm_hem_aggs": 1}
    assert loaded(options).solver.petsc == options
