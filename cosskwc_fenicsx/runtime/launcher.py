"""What the program that started this process says of its tasks, in the environment."""

import os
import sys
from importlib import import_module
from importlib.metadata import distributions
from typing import NamedTuple

from cosskwc_fenicsx.runtime.errors import InputError

# Slurm comes last, since an mpirun inside a job starts its own helpers through srun.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's launcher", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("a PMI launcher", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # Slurm's numbers for batch scripts and interactive shells


class Launch(NamedTuple):
    launcher: str
    variable: str  # that holds the count of tasks
    tasks: int
    task: int


def this_launch() -> Launch | None:
    """None for a process that was started by hand, even in a shell inside an allocation."""
    for launcher, count, number in _LAUNCHERS:
        if (tasks := _integer(count)) and not (launcher == "srun" and _is_slurm_shell()):
            return Launch(launcher, count, tasks, _integer(number))
    return None


def start_mpi() -> None:
    """The wheel's MPICH aborts as it starts under a PMIx launcher, so that is refused first."""
    if "PMIX_NAMESPACE" not in os.environ or "mpi4py.MPI" in sys.modules:
        import_module("mpi4py.MPI")
        return
    import_module("mpi4py").rc(initialize=False, finalize=True)
    mpi = import_module("mpi4py.MPI")
    build = mpi.Get_library_version()
    is_wheel = any(distributions(name="mpich"))
    if is_wheel and build.startswith("MPICH") and "pmix" not in build.lower():
        raise InputError(
            "the launcher speaks PMIx, as Open MPI's mpirun does, and DOLFINx's MPICH does not; "
            "use the mpirun that belongs to it, or srun --mpi=pmi2"
        )
    mpi.Init_thread()


def refuse_foreign_launcher(world_size: int) -> None:
    """Tasks that cannot find each other would each run the whole case, into one folder."""
    launch = this_launch()
    if world_size == 1 and launch is not None and launch.tasks > 1:
        advice = (
            "name its protocol, as in srun --mpi=pmi2 or --mpi=pmix, or use its own mpirun"
            if launch.launcher == "srun"
            else "use the mpirun that belongs to it"
        )
        raise InputError(
            f"{launch.launcher} started {launch.tasks} tasks, but DOLFINx's MPI sees each alone; "
            f"{advice}. If the tasks are separate runs, unset {launch.variable}"
        )


def _is_slurm_shell() -> bool:
    return "SLURM_PTY_PORT" in os.environ or _integer("SLURM_STEP_ID") >= _FIRST_SPECIAL_STEP


def _integer(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0
