"""What is checked, and set, before a run begins."""

import os
from importlib.metadata import distributions

import numpy as np
import pytest
from mpi4py import MPI

from cosskwc_fenicsx import InputError
from cosskwc_fenicsx.runtime import backend, launcher
from cosskwc_fenicsx.runtime.node_memory import made_once_per_node

# isort: split
import dolfinx
from petsc4py import PETSc

ALLOCATION = {"SLURM_NTASKS": "64", "SLURM_PROCID": "0"}
STEP = ALLOCATION | {"SLURM_STEP_NUM_TASKS": "64", "SLURM_STEP_ID": "0"}


@pytest.mark.parametrize(
    ("environment", "refusal"),
    [
        ({"OMPI_COMM_WORLD_SIZE": "4"}, "Open MPI's mpirun started 4 tasks"),
        ({"PMI_SIZE": "2"}, "started 2 tasks.*unset PMI_SIZE"),
        (STEP, "srun started 64 tasks.*--mpi=pmi2"),
        (ALLOCATION, None),
        (STEP | {"SLURM_PTY_PORT": "4000"}, None),
        (STEP | {"SLURM_STEP_ID": "4294967290"}, None),
        (STEP | {"PMI_SIZE": "1"}, None),
    ],
)
def test_tasks_that_see_themselves_alone_are_refused(monkeypatch, environment, refusal):
    monkeypatch.setattr(os, "environ", environment)
    launcher.refuse_foreign_launcher(world_size=64)
    if refusal is None:
        assert launcher.refuse_foreign_launcher(world_size=1) is None
    else:
        with pytest.raises(InputError, match=refusal):
            launcher.refuse_foreign_launcher(world_size=1)


@pytest.mark.parametrize(("task", "lines"), [("0", 1), ("3", 0)])
def test_the_first_of_such_tasks_says_why_all_end_with_status_2(launch, tmp_path, task, lines):
    words = "cosskwc", "run", "case.toml", "--output", "out"
    ended = launch(1, *words, cwd=tmp_path, env=STEP | {"SLURM_PROCID": task})
    assert (ended.returncode, ended.stderr.count("error: srun started 64")) == (2, lines)
    assert len(ended.stderr.splitlines()) == lines


def test_a_launcher_that_would_abort_our_mpi_is_refused_first(launch, tmp_path):
    if not any(distributions(name="mpich")):
        pytest.skip("this is not the wheel's MPI")
    words = "cosskwc", "run", "case.toml", "--output", "out"
    ended = launch(1, *words, cwd=tmp_path, env={"PMIX_NAMESPACE": "job", "PMIX_RANK": "0"})
    assert (ended.returncode, ended.stderr[:32]) == (2, "error: the launcher speaks PMIx,")


def test_a_build_that_will_not_do_is_named(monkeypatch):
    backend.check_libraries()
    monkeypatch.setattr(dolfinx, "__version__", "0.110.0")
    monkeypatch.setattr(PETSc, "ScalarType", np.complex128)
    old = {"hasExternalPackage": lambda _: False, "getVersion": lambda: (3, 22, 5)}
    monkeypatch.setattr(PETSc, "Sys", type("Sys", (), old))
    with pytest.raises(InputError, match="is 0.110.0 and .* is 3.22 and .* complex128 .* no MUMPS"):
        backend.check_libraries()


def test_one_thread_variable_leaves_the_others_to_us(launch):
    script = """
import os, numpy, threadpoolctl
from cosskwc_fenicsx.runtime.backend import one_thread_per_rank
with one_thread_per_rank():
    threads = {library["num_threads"] for library in threadpoolctl.threadpool_info()}
print(*(os.environ[f"{name}_NUM_THREADS"] for name in ("MKL", "OMP", "OPENBLAS")), *threads)
"""
    env = {"MKL_NUM_THREADS": "4", "OMP_NUM_THREADS": "", "OPENBLAS_NUM_THREADS": ""}
    assert launch(1, "python", "-c", script, env=env).stdout == "4 1 1 1\n"


@pytest.mark.mpi
@pytest.mark.parametrize("has_room", [True, False])
def test_a_node_makes_one_copy_if_it_has_somewhere_to_put_it(has_room, monkeypatch):
    def make():
        calls.append(1)
        return {"large": np.arange(9000.0).reshape(-1, 3)[:, ::2], "small": [np.arange(3), "a"]}

    comm, calls = MPI.COMM_WORLD, []
    if not has_room:
        monkeypatch.setattr("tempfile.tempdir", "/nowhere")
    found = made_once_per_node(comm, make)
    assert comm.allreduce(len(calls)) == (1 if has_room else comm.size)
    assert found["large"].flags.writeable == (comm.size == 1 or not has_room)
    np.testing.assert_equal(found, make())
