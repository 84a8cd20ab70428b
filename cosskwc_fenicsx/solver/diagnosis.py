"""Say where and why a step could not be taken."""

from enum import Enum

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from cosskwc_fenicsx.runtime.errors import RunError
from cosskwc_fenicsx.solver.steps import Step


class Cause(Enum):
    """What went wrong, and what to try."""

    NEWTON = (
        "Newton's method did not converge",
        'refine the mesh there, heed `cosskwc check`, or under "kwc" lower material.boundary.gamma',
    )
    LINEAR = (
        "the linear solve failed",
        'check that the loads can be balanced, or set solver.linear = "direct"',
    )
    SLIP = (
        "the slip update failed",
        "load more gently, or lower material.plasticity.exponent",
    )
    NOT_FINITE = (
        "the equations gave NaN or infinity",
        "check your own functions of eta near 0 and 1, and the size of the loads",
    )
    ERROR = (
        "the time-step error stayed too large",
        "smooth any jump in the loads, or raise solver.tolerance",
    )

    @classmethod
    def of(cls, snes: PETSc.SNES, step: Step) -> "Cause":
        if step.spaces.comm.allreduce(step.failed_cell is not None, MPI.LOR):
            return cls.SLIP
        if not np.isfinite(step.system.residual.norm()):
            return cls.NOT_FINITE
        if snes.getConvergedReason() == snes.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            return cls.LINEAR
        return cls.NEWTON


class StepCollapse(RunError):
    def __init__(self, dt: float, cause: Cause, field: str, place: np.ndarray) -> None:
        fault, self.remedy = cause.value
        position = ", ".join(f"{x * 1e6:.4g}" for x in place)
        self.account = (
            f"the step size collapsed to {dt:.2g} s because {fault}. "
            f"The trouble is in {field} at ({position}) um."
        )
        super().__init__(f"{self.account} What to try: {self.remedy}.")


def locate_trouble(step: Step) -> tuple[str, np.ndarray]:
    """The field and the place, in metres, where the rejected attempt is furthest from balance."""
    spaces, system = step.spaces, step.system
    worst = (-1.0, "", np.zeros(spaces.dimension))
    if step.failed_cell is not None:
        worst = (np.inf, "slip", spaces.node_coordinates[spaces.cell_nodes[step.failed_cell, 0]])
    elif not np.isinf(system.residual.array_r).all():
        for name in set(system.names) - {"mean_strain"}:
            width = step.unknowns[name].shape[1]
            residual = np.abs(system.residual.array_r[system.ranges[name]])
            residual = np.nan_to_num(residual, nan=np.inf, posinf=np.inf)
            if len(residual) and residual.max() > worst[0]:
                node, column = divmod(int(residual.argmax()), width)
                field = "eta" if column == width - 1 else "the orientation"
                field = "the displacement" if name == "displacement" else field
                worst = (residual.max(), field, spaces.node_coordinates[node])
    _, field, place = max(spaces.comm.allgather(worst), key=lambda found: found[0])
    return field, place * step.problem.scales.length
