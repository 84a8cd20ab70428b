import numpy as np
import pytest

from cosskwc_fenicsx.discretization.state import Record
from cosskwc_fenicsx.solver.scheme import Scheme
from cosskwc_fenicsx.solver.step_control import StepControl

TIMES = np.array([0.0, 0.3, 0.4, 0.65])
STEPS = np.diff(TIMES)


def scheme(order):
    return Scheme.after(STEPS[2], [STEPS[1], STEPS[0]], order)


@pytest.mark.parametrize("order", [1, 2])
def test_rate_is_exact_for_polynomials_of_its_order(order):
    values = (1 + TIMES) ** order
    base = scheme(order).base(values[2], values[2] - values[1])
    rate = (values[3] - base) / scheme(order).effective_step
    assert rate == pytest.approx(order * (1 + TIMES[3]) ** (order - 1))


@pytest.mark.parametrize("order", [1, 2])
def test_error_estimate_is_the_truncation_error_of_the_next_polynomial(order):
    values, formula = TIMES ** (order + 1), scheme(order)
    earlier, last, change = np.diff(values)
    exact_rate = (order + 1) * TIMES[3] ** order
    computed = formula.base(values[2], last) + formula.effective_step * exact_rate
    assert formula.error(change, last, earlier) == pytest.approx(computed - values[3])


def test_order_rises_with_the_history():
    assert [Scheme.after(1.0, past, 2).order for past in ([], [1.0], [1.0, 1.0])] == [1, 1, 2]


def control(**options):
    clock = Record(next_step=0.01)
    return StepControl(clock, stops=[0.7, 10.0], longest=2.0, shortest=1e-9, **options)


def march(steps, error=0.0):
    ends = [0.0]
    while ends[-1] < steps.stops[-1]:
        ends.append(steps.next_end())
        steps.accept(ends[-1], error, order=2)
    return np.array(ends)


def test_steps_land_on_stops_and_grow_within_the_stability_limit():
    ends = march(control())
    lengths = np.diff(ends)
    assert {0.7, 10.0} <= set(ends)
    assert (lengths[1:] / lengths[:-1]).max() < 1 + np.sqrt(2)
    assert lengths.max() == pytest.approx(2.0)


@pytest.mark.parametrize("error", [0.5, 0.9])
def test_what_is_left_before_a_stop_is_halved_only_once(error):
    """An error that a jump causes does not fall with the step."""
    steps = StepControl(
        Record(next_step=0.5), stops=[0.7], longest=2.0, shortest=1e-9, has_jumps=True
    )
    for expected in (0.35, 0.7):
        assert steps.next_end() == expected
        steps.accept(expected, error, order=2)


def test_the_longest_step_is_regained_between_stops():
    stops = [10.0, 20.0, 30.0]
    steps = StepControl(Record(next_step=4.8), stops, longest=5.0, shortest=1e-9)
    assert march(steps)[-5:].tolist() == [10, 15, 20, 25, 30]


def test_rounding_in_the_error_does_not_change_the_steps():
    assert march(control(), 0.1).tolist() == march(control(), 0.1 * (1 + 1e-7)).tolist()


def test_steps_stay_short_for_a_while_after_a_failure():
    steps = control()
    steps.back_off(0.1)
    lengths = np.diff(march(steps))
    assert lengths[:4].max() < 0.1 < lengths.max()
