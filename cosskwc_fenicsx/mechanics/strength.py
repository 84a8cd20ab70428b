"""A sample's yield stress and hardness at room temperature, estimated from its state.

The points fall into classes, by their phase and by whether they have recrystallised. Each class is
taken as a polycrystal without texture, whose crystals all have its mean variables.
"""

import numpy as np
from scipy.constants import g as standard_gravity
from scipy.spatial.transform import Rotation

from cosskwc_fenicsx.analysis.stress_strain import PROOF_STRAIN
from cosskwc_fenicsx.case.material.metal import ROOM_TEMPERATURE
from cosskwc_fenicsx.case.material.phase import Phase, Phases
from cosskwc_fenicsx.case.stages.stage import USUAL_RATE
from cosskwc_fenicsx.discretization.reporting import recrystallised
from cosskwc_fenicsx.discretization.state import State
from cosskwc_fenicsx.mechanics.finite_strain.point_update import PointUpdate
from cosskwc_fenicsx.model.slip_laws import TEST_RATE, YIELD_FACTOR

_SACHS = 2.238  # the mean of the least 1/m over all axes of an FCC crystal
_HARDEST = 0.25  # the least ease of a crystal, beside the mean
_TABOR_STRAIN, _TABOR_FACTOR, _STEPS = 0.08, 3.0, 4
_AXES = Rotation.random(500, rng=0).apply([1, 0, 0])


class StrengthGauge:
    """`phases` have no stage's changes. Every call is collective."""

    def __init__(self, state: State, phases: Phases) -> None:
        self._state = state
        self._tests = [_Test(each, state) for each in phases if each.material.plasticity]

    def history_columns(self) -> dict[str, float]:
        state, spaces = self._state, self._state.spaces
        weights, is_new = spaces.weights.ravel(), recrystallised(state).ravel()
        arrays = [state.rows(name) for name in ("densities", *state.law_variables)]
        stresses, total = np.zeros(2), 0.0
        for test in self._tests:
            own = weights * (state.phase_numbers() == test.phase.number)
            classes = np.array([own * is_new, own * ~is_new])
            sums = np.column_stack([classes.sum(axis=1), *(classes @ each for each in arrays)])
            sums = spaces.comm.allreduce(sums)
            if len(sums := sums[sums[:, 0] > 0]):
                means = sums[:, 1:][:, state.variable_columns(test.phase)] / sums[:, :1]
                stresses += test.flow_stresses(np.ascontiguousarray(means)) @ sums[:, 0]
                total += sums[:, 0].sum()
        proof, indented = stresses / (total or 1)
        hardness = _TABOR_FACTOR * indented / (1e6 * standard_gravity)
        return {"yield_stress_Pa": float(proof), "hardness_HV": float(hardness)}


class _Test:
    """Sachs's aggregate, in which each crystal yields on its easiest system, raised by the ratio
    that whole polycrystals of FCC grains show."""

    def __init__(self, phase: Phase, state: State) -> None:
        self.phase, crystal = phase, phase.material.crystal
        self._update = PointUpdate(phase.material, state.spaces.comm)
        self._update.use_temperature(ROOM_TEMPERATURE)
        factors = np.einsum("pi,aij,pj->pa", _AXES, crystal.schmid, _AXES)
        is_twin = np.array(crystal.systems.twin_shears if crystal.systems else 0) > 0
        self._factors = np.where(is_twin, factors.clip(0), np.abs(factors))

    def flow_stresses(self, variables: np.ndarray) -> np.ndarray:
        """At the proof strain and at Tabor's, for each row of variables."""
        slips, stresses = np.zeros((len(variables), self._factors.shape[1])), []
        for strain in (0, PROOF_STRAIN, *[(_TABOR_STRAIN - PROOF_STRAIN) / _STEPS] * _STEPS):
            pace = strain / USUAL_RATE + 1e-30, TEST_RATE
            strengths = self._update.strengths_after(variables, strain * slips, *pace)
            ease = self._factors / strengths[:, None]
            easiest = ease.max(axis=-1, keepdims=True)
            # A crystal that has few systems is hard along some axes, and its neighbours yield.
            easiest = np.maximum(easiest, _HARDEST * easiest.mean(axis=1, keepdims=True))
            stresses.append(YIELD_FACTOR / _SACHS * (1 / easiest).mean(axis=(1, 2)))
            # The easiest systems take most of the slip, and ties share it.
            shares = ((ease / easiest) ** 20).mean(axis=1)
            slips = YIELD_FACTOR * shares / shares.sum(axis=1, keepdims=True)
        return np.array([stresses[1], stresses[-1]])
