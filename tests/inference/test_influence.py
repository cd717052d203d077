import numpy as np
import pytest

from backfem import ModelFailure, Parameter, Runner
from backfem.core.data.parameters import Parameters
from backfem.inference.sensitivities import Sensitivities

UNKNOWNS = Parameters([Parameter("a", 2.0, std=1.0), Parameter("b", 3.0, std=1.0)])


class Product:
    def predict(self, values, steps=None):
        if values["a"] == 0:
            raise ModelFailure("a is nought")
        return {"y": np.array([values["a"] * values["b"]])}


class Batches(Runner):
    sizes = ()

    def predict_many(self, trials, steps=None):
        self.sizes += (len(trials),)
        return super().predict_many(trials, steps)


@pytest.mark.parametrize(("base", "sizes"), [(None, (3,)), ({"y": np.array([6.0])}, (2,))])
def test_the_base_run_goes_in_one_batch_with_the_perturbed_ones_unless_it_is_known(base, sizes):
    runner = Batches(Product(), 1)
    found, columns = Sensitivities(runner, UNKNOWNS).at(UNKNOWNS.start, None, base)
    assert [each["y"][0] for each in (found, *columns)] == pytest.approx([6, 3, 2])
    assert runner.sizes == sizes and runner.count == sum(sizes)


def test_a_base_run_that_fails_is_a_failure_though_its_neighbours_stand():
    with pytest.raises(ModelFailure, match="nought"):
        Sensitivities(Runner(Product(), 1), UNKNOWNS).at(np.array([0.0, 3.0]))
