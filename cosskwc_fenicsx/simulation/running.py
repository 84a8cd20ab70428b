"""Run a case from where it stands to its last stage, writing results and checkpoints."""

from collections.abc import Callable, Sequence
from os import PathLike

from cosskwc_fenicsx.simulation.simulation import Simulation

# isort: split
from mpi4py import MPI

from cosskwc_fenicsx.case import Case
from cosskwc_fenicsx.postprocessing.results import Results
from cosskwc_fenicsx.runtime.errors import InputError


class Unwatched(Simulation):
    """Spares the time and memory of fields that nobody can ask for."""

    _shows_fields = False


def run(
    case: Case | str | PathLike,
    output: str | PathLike,
    *,
    overwrite: bool = False,
    resume: bool = False,
    petsc_options: Sequence[str] = (),
    comm: MPI.Comm | None = None,
    quiet: bool = False,
    on_step: Callable[[Simulation], object] | None = None,
) -> Results:
    """Solve a case, and write its results into a folder. Call it on every rank of `comm`.

    Args:
        case: A case, or the path of its file.
        output: The folder.
        overwrite: Whether results that the folder holds may be replaced.
        resume: Whether to go on from the folder's newest checkpoint.
        petsc_options: Words of a command line, as in `["-ts_rtol", "0.01"]`.
        comm: The ranks that solve it; all by default.
        quiet: Whether to print only warnings.
        on_step: It is given the `Simulation` after each step, and stops the run by returning True
            on any rank.

    Raises:
        InputError: If the case, a data file or an option cannot be used.
        RunError: If the run fails, or a signal stops it.
    """
    if output is None:
        raise InputError("run needs an output folder; a Simulation can do without one")
    if on_step is not None and not callable(on_step):
        raise InputError("on_step: expected a function, which is given the Simulation")
    comm = comm or MPI.COMM_WORLD
    with (Unwatched if on_step is None else Simulation)(
        case,
        output,
        overwrite=overwrite,
        resume=resume,
        petsc_options=petsc_options,
        comm=comm,
        quiet=quiet,
    ) as simulation:
        for _ in simulation.steps():
            if on_step is not None and on_step(simulation):
                break
    results = Results(output)
    results.case = simulation.case
    return results
