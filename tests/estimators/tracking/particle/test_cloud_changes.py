import numpy as np

from backfem.core.data.parameters import Parameter, Parameters
from backfem.estimators.tracking.particle.cloud_changes import CloudShifts


def test_a_shift_that_stays_is_reported_once_and_a_swing_is_not():
    shifts = CloudShifts(Parameters([Parameter(name, 1.0, factor=2) for name in "ab"]), 20, 0.05)
    means = np.zeros((400, 2))
    means[100:, 0], means[95:120, 1], means[300:305, 0] = -0.2, 0.5, 0.3
    found = [(k, shifts.take(mean, np.full(2, 1e-5))) for k, mean in enumerate(means)]
    assert [each for each in found if each[1]] == [(134, [0])]
