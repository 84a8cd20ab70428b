"""Grain growth with the vector model, from the example of a hundred grains.

    python benchmarks/growth.py [against CHECKOUT] [twins] [size] [halving] [integrators]

`against` compares time and memory with another checkout of this project. `halving` needs two free
cores.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import REPOSITORY, Measurement, example, measure

from cosskwc_fenicsx import Case, Results

PARTS = ("against", "twins", "size", "halving", "integrators")
MOST_EVALUATIONS = 10_000


def growth(count: int = 100, seconds: float = 60, dimension: int = 2) -> dict:
    """Grains of the example's size."""
    tables = example("grain_growth")
    side = 8 * (count * (np.pi / 4, np.pi / 6)[dimension - 2]) ** (1 / dimension)
    tables["mesh"] = {"size": [f"{side:.0f} um"] * dimension, "periodic": [True] * dimension}
    tables["microstructure"]["count"] = count
    tables["stage"][-1]["duration"] = f"{seconds} s"
    return tables


def describe(name: str, run: Measurement) -> None:
    steps = len(run.history["time_s"]) - 1
    print(f"{name}: {run.seconds:.1f} s, {steps} steps, {run.peak_megabytes:.0f} MiB", flush=True)


def against(checkout: Path) -> None:
    seconds, slopes = [], []
    for source in (checkout, REPOSITORY):
        few, many = (measure(growth(*size), source=source) for size in ((100, 60), (1000, 0.2)))
        nodes = np.diff([np.prod(Case(**growth(count)).domain.cells) for count in (100, 1000)])[0]
        seconds.append(few.seconds)
        slopes.append((many.peak_megabytes - few.peak_megabytes) * 2**20 / nodes)
        describe(f"{source}, with {slopes[-1]:.0f} bytes for each further node", few)
    print(f"  {seconds[0] / seconds[1]:.2f} times as fast, in {slopes[1] / slopes[0]:.2f} of those")


def twins() -> None:
    tables = growth()
    plain = measure(tables)
    tables["material"]["boundary"]["twins"] = True
    twinned = measure(tables)
    describe("without twins", plain)
    describe("with twins", twinned)
    print(f"  {twinned.seconds / plain.seconds:.2f} times the time")


def halving(count: int, dimension: int, seconds: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = measure(growth(count, seconds, dimension), Path(folder), ranks=2)
        left = Results(folder).grains(-1).count
    describe(f"{count} grains in {dimension}D on 2 ranks, of which {left} are left", run)


def integrators() -> None:
    """PETSc's own methods and ours, on the same equations with the mobilities held."""
    from cosskwc_fenicsx.adaptivity import initial_polycrystal
    from cosskwc_fenicsx.boundaries.vector.kernels.chebyshev import stages_for, stepped
    from cosskwc_fenicsx.boundaries.vector.network.motion import Mobilities

    # isort: split
    from mpi4py import MPI
    from petsc4py import PETSc

    sample, duration = initial_polycrystal(Case(**growth(25)), MPI.COMM_SELF), 12.0
    field, flow, size = sample.field, sample.field.flow, sample.field.graph.size
    first, rate = field.read(), field.graph.zeros(field.order.size)
    motion = Mobilities(field, sample.material).motion(first, sample.state.points["densities"])
    first = flow.descended(motion.held, first, 5.0)

    def chebyshev(step: float, order: int) -> tuple[np.ndarray, int]:
        state, stages = first, stages_for(step, motion.stiffness, order)
        for _ in range(round(duration / step)):
            flow.rates(motion.held, state, rate)
            state = stepped(flow, motion.held, state, rate, step, stages, order)
        return state[:-1, :size], stages * round(duration / step)

    def petsc(kind: str, step: float) -> tuple[np.ndarray, int]:
        state, calls = first.copy(), []

        def function(_: PETSc.TS, now: float, z: PETSc.Vec, out: PETSc.Vec) -> None:
            state[:-1, :size] = z.array_r.reshape(-1, size)
            flow.complete(state)
            flow.rates(motion.held, state, rate)
            out.array[:] = rate[:, :size].ravel()
            calls.append(now)

        def give_up_if_slow(ts: PETSc.TS) -> None:
            if len(calls) > MOST_EVALUATIONS:
                print(f"{kind} is stopped {ts.getTime() / duration:.0%} of the way through")
                ts.setConvergedReason(ts.ConvergedReason.CONVERGED_USER)

        z, ts = PETSc.Vec().createWithArray(first[:-1, :size].astype(float)), PETSc.TS().create()
        ts.setType(kind)
        ts.setRHSFunction(function, z.duplicate())
        if kind == "bdf":
            ts.getSNES().setUseMF(True)
            ts.getSNES().getKSP().setTolerances(rtol=0.01)
            ts.getSNES().setTolerances(rtol=1e-3)
            ts.setMaxSNESFailures(-1)
        ts.setTolerances(rtol=1e-3, atol=1e-3)
        ts.setPostStep(give_up_if_slow)
        ts.setTimeStep(step)
        ts.setMaxTime(duration)
        ts.setExactFinalTime(ts.ExactFinalTime.MATCHSTEP)
        ts.solve(z)
        return z.array.reshape(-1, size).copy(), len(calls)

    exact, limit = chebyshev(0.1, 2)[0], 2 / motion.stiffness
    for name, method in {
        "Runge-Kutta-Chebyshev of order 1, steps of 3": lambda: chebyshev(3, 1),
        "of order 2, steps of 1.5": lambda: chebyshev(1.5, 2),
        "euler, at its limit": lambda: petsc("euler", limit),
        "rk, controlled": lambda: petsc("rk", limit),
        "bdf, controlled and matrix-free": lambda: petsc("bdf", limit),
    }.items():
        start = time.process_time()
        found, calls = method()
        seconds = time.process_time() - start
        error = np.linalg.norm(found - exact) / np.linalg.norm(exact - first[:-1, :size])
        print(
            f"{name}: {calls} evaluations, {seconds:.2f} s, {seconds / calls / size * 1e9:.0f} ns "
            f"a node and evaluation, error {error:.2%} of the change",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="+", metavar="|".join(PARTS))
    words = parser.parse_args().words
    if words[-1] == "against":
        parser.error("against needs a checkout to compare with")
    if "against" in words:
        against(Path(words[words.index("against") + 1]))
    if "twins" in words:
        twins()
    if "size" in words:
        few, many = (measure(growth(count, seconds=12)) for count in (100, 1000))
        describe("100 grains for 12 s", few)
        describe("1000 grains for 12 s", many)
        memory = many.peak_megabytes / few.peak_megabytes
        print(f"  {many.seconds / few.seconds:.1f} times the time, {memory:.1f} times the memory")
    if "halving" in words:
        halving(1000, 2, 90)
        halving(50, 3, 48)
    if "integrators" in words:
        integrators()


if __name__ == "__main__":
    main()
