"""What the integrator needs of a step, and the part that every kind of step shares."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from cosskwc_fenicsx.discretization.problem import Problem
from cosskwc_fenicsx.solver.dual import CurvatureDirection
from cosskwc_fenicsx.solver.scheme import Scheme
from cosskwc_fenicsx.solver.system import System


@dataclass(frozen=True)
class Tolerance:
    """A step may err by `absolute` plus `relative` times what it changes."""

    relative: float
    absolute: float

    def share_used(self, comm: MPI.Comm, squared_errors: np.ndarray, changed: float) -> float:
        """From each owned node's squared error, and the sum of their squared changes.

        In the mean square over the nodes that err, so that still grains do not dilute it.
        """
        sums = np.array([squared_errors.sum(), squared_errors @ squared_errors, changed])
        second, fourth, changed = comm.allreduce(sums)
        if fourth == 0:
            return 0.0
        nodes = second**2 / fourth
        allowed = self.absolute * np.sqrt(nodes) + self.relative * np.sqrt(changed)
        return float(np.sqrt(second) / allowed)


class Step(ABC):
    """A trial step. `discard` undoes all that it changes before `commit`."""

    def __init__(self, problem: Problem, system: System) -> None:
        self.problem, self.system = problem, system
        self.spaces, self.state = problem.spaces, problem.state
        self.dual = CurvatureDirection(problem)
        self.unknowns = {n: self.spaces.nodal_values(f) for n, f in system.functions.items()}
        self.accepted = {name: values.copy() for name, values in self.unknowns.items()}
        self.failed_cell: int | None = None
        self.can_slip = False

    @abstractmethod
    def begin(self, scheme: Scheme, end_time: float) -> None:
        """Set the forms' coefficients and the first guess."""

    def update_points(self) -> bool:
        """Bring internal variables in line with the unknowns; False if this rank could not."""
        return True

    def error(self, tolerance: Tolerance) -> float:
        """The solved step's error, as a fraction of what is allowed."""
        return 0.0

    def is_admissible(self) -> bool:
        """Whether the solved step may be committed."""
        return True

    @abstractmethod
    def commit(self) -> None:
        """Make the solved step the state."""

    def discard(self) -> None:
        for name, values in self.unknowns.items():
            values[:] = self.accepted[name]

    def change(self, name: str) -> np.ndarray:
        return self.unknowns[name] - self.accepted[name]

    def _accept_unknowns(self) -> None:
        for name, values in self.unknowns.items():
            self.accepted[name][:] = values
