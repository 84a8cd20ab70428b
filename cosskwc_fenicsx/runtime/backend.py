"""Load MPI, PETSc and DOLFINx in the one order that works, and check that they will do."""

import os
from contextlib import AbstractContextManager
from importlib import import_module

from threadpoolctl import ThreadpoolController

from cosskwc_fenicsx.runtime.errors import InputError
from cosskwc_fenicsx.runtime.hdf5 import h5py_module
from cosskwc_fenicsx.runtime.launcher import start_mpi

_DOLFINX, _LEAST_PETSC = "0.11", (3, 23)
_THREAD_VARIABLES = {
    "openmp": "OMP_NUM_THREADS",
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
}
_LEFT_TO_US = [api for api, name in _THREAD_VARIABLES.items() if not os.environ.get(name)]
os.environ.update({_THREAD_VARIABLES[api]: "1" for api in _LEFT_TO_US})

# UCX's registration cache grows with every munmap, by 0.2 MB a run. Only a network needs it.
_IS_HYDRA_OR_ALONE = not {"PMIX_RANK", "OMPI_COMM_WORLD_RANK"} & set(os.environ)
if _IS_HYDRA_OR_ALONE and os.environ.get("MPI_LOCALNRANKS") == os.environ.get("PMI_SIZE"):
    os.environ.setdefault("UCX_RCACHE_ENABLE", "n")


def one_thread_per_rank() -> AbstractContextManager[object]:
    """For a BLAS that a script loaded before the variables were set, as NumPy's often is."""
    return ThreadpoolController().select(internal_api=_LEFT_TO_US).limit(limits=1)


def has_long_indices() -> bool:
    return import_module("petsc4py.PETSc").IntType().itemsize > 4


def check_libraries() -> None:
    """Raises InputError unless DOLFINx and PETSc are there, and are built as the solver needs."""
    try:
        start_mpi()  # DOLFINx cannot find libmpi unless mpi4py has loaded it
        dolfinx, petsc = import_module("dolfinx"), import_module("petsc4py.PETSc")
    except ModuleNotFoundError as error:
        raise InputError(
            f"The solver needs DOLFINx {_DOLFINX} with PETSc ({error.name} is missing): "
            'install the "fenics" extra, as in pip install ".[fenics]"'
        ) from error
    scalars, version = petsc.ScalarType.__name__, petsc.Sys.getVersion()[:2]
    faults = {
        f"this DOLFINx is {dolfinx.__version__}": not dolfinx.__version__.startswith(
            f"{_DOLFINX}."
        ),
        "this DOLFINx was built without PETSc": not getattr(dolfinx, "has_petsc4py", True),
        "this PETSc is {}.{}".format(*version): version < _LEAST_PETSC,
        f"this PETSc has {scalars} scalars": scalars != "float64",
        "this PETSc has no MUMPS": not petsc.Sys.hasExternalPackage("mumps"),
    }
    if found := [fault for fault, is_so in faults.items() if is_so]:
        raise InputError(
            f"The solver needs DOLFINx {_DOLFINX} and PETSc {_LEAST_PETSC[0]}.{_LEAST_PETSC[1]} or "
            f"newer, with real double-precision scalars and MUMPS, but {' and '.join(found)}. Load "
            'such a build, or install the "fenics" extra in a new environment'
        )


h5py_module()  # so that it works in the user's script, and in orix
check_libraries()
import_module("dolfinx.fem.petsc")
