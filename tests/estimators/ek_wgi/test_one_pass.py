from dataclasses import replace

import numpy as np
import pytest
from building_twins import DEGRADING, DT, jacobians, twin

from backfem.core.errors import ModelFailure
from backfem.estimators.ek_wgi import EkWgi
from backfem.estimators.ek_wgi.one_pass import Belief, Tuning, filter_pass
from backfem.estimators.filter_record import Record
from backfem.execution.runner import Runner
from backfem.inference.refine import misfit_of


def textbook_filter(space, parameters, record, start, input_noise):
    """Equations 21 to 23 with whole matrices."""
    count = len(space.states)
    mean = np.concatenate([space.initial(), start.mean])
    covariance = np.pad(start.covariance, (count, 0))
    for k, readings in enumerate(record.readings):
        values = parameters.to_natural(mean[count:])
        chain = np.concatenate([np.ones(count), parameters.slope(mean[count:])])
        noise = np.diag(np.concatenate([np.zeros(count), parameters.drift**2]))
        if k:
            drive, state = record.drives[k - 1], mean[:count].copy()
            mean[:count], slopes, _, _ = jacobians(space, state, values, drive)
            push = space.step(state[None], values[None], drive + input_noise)[0] - mean[:count]
            noise[:count, :count] = np.outer(push, push)
            transition = np.vstack([slopes * chain, np.eye(len(mean))[count:]])
            covariance = transition @ covariance @ transition.T
        covariance = covariance + noise
        load = record.drives[k - 1, -1] if k else record.drives[0, 0]
        _, _, computed, slopes = jacobians(space, mean[:count], values, load=load)
        read = np.isfinite(readings)
        h, r = (slopes * chain)[read], np.diag(start.noise[read])
        gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + r)
        mean += gain @ (readings - computed)[read]
        keep = np.eye(len(mean)) - gain @ h
        covariance = keep @ covariance @ keep.T + gain @ r @ gain.T
    return mean[count:], covariance[count:, count:]


def prepared(drift=None):
    guess = {"1F.stiffness": 1.1, "2F.beta": 0.7, "2F.delta_A": 1.5}
    problem, _ = twin(DEGRADING, DEGRADING, guess=guess, drift=drift, steps=200)
    parameters = problem.parameters
    space = problem.model.state_space(parameters.names, DT, {})
    record = Record.of(problem, space, misfit_of(problem, Runner(problem.model), EkWgi()))
    noise = 0.01 * record.mean_squares(record.readings)
    return space, parameters, record, Belief(parameters.start, 0.05 * np.eye(3), noise)


@pytest.mark.parametrize(("drift", "input_noise"), [(None, 0.0), (0.003, 0.05)])
def test_a_pass_is_the_textbook_filter_with_missing_samples_and_process_noise(drift, input_noise):
    space, parameters, record, start = prepared(drift)
    record.readings[50:70], record.readings[::3, 1] = np.nan, np.nan
    end = filter_pass(space, parameters, record, start, Tuning(input_noise=input_noise)).end
    mean, covariance = textbook_filter(space, parameters, record, start, input_noise)
    np.testing.assert_allclose(end.mean, mean, atol=1e-8)
    np.testing.assert_allclose(end.covariance, covariance, rtol=1e-6)


def test_an_unknown_with_no_variance_is_held():
    space, parameters, record, start = prepared(drift=0.01)
    start = replace(start, covariance=np.diag([0.05, 0.0, 0.05]))
    path = filter_pass(space, parameters, record, start, Tuning(0.02, 1.0)).path
    assert np.all(path[:, 1] == start.mean[1])
    assert np.ptp(path[:, 0]) > 0.01


def test_a_blow_up_is_a_failure_and_not_a_number():
    space, parameters, record, start = prepared()
    record.readings[100] = 1e200
    with pytest.raises(ModelFailure, match="blew up at 1"):
        filter_pass(space, parameters, record, start, Tuning())
