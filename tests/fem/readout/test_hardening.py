import numpy as np
import pytest
from pits import SAND, layer, pit, stages

from backfem.fem.readout.hardening import stiffness_ratio


def test_the_cone_is_right_in_triaxial_compression_alone():
    compressed = -np.array([[100.0, 150, 100, 0], [100, 300, 100, 0]])
    assert stiffness_ratio(compressed, 0.0, 30.0) == pytest.approx(1.0)
    # At failure under p = 200 kPa, q is 100·√3 here and 240 in triaxial compression.
    sheared = -np.array([[100.0, 300, 200, 0], [200, 200, 200, 100]])
    assert stiffness_ratio(sheared, 0.0, 30.0) == pytest.approx((1 - 0.9 * 3**0.5 / 2.4) / 0.1)


@pytest.mark.parametrize(
    ("soil", "depth", "said"),
    [(SAND, 3.5, True), (SAND, 0.3, False), ({"su": 30.0, "k0": 1.0}, 3.5, False)],
)
def test_a_run_says_so_once_sand_is_sheared_towards_failure(soil, depth, said):
    layers = [layer(**soil | {"law": "small-strain"})]
    model = pit((), layers=layers, struts=[], stages=stages({"dig_to": depth}), refinement=0.25)
    found = [each.about for each in model.cautions({}) if each.code == "stiff-near-failure"]
    assert found == ["soil"] * said
