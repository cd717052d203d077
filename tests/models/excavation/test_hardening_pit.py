import numpy as np
import pits
import pytest

from backfem.fem.solving import loading

SAND = {"E50": 3e4, "Eoed": 2.5e4, "Eur": 1e5, "stress_exponent": 0.6, "nu": 0.2, "G0": 1.2e5}
SAND |= {"threshold_strain": 2e-4, "cohesion": 3.0, "friction": 33.0, "dilation": 8.0}
SAND |= {"failure_ratio": 0.85, "k0_nc": 0.47, "pop": 10.0, "reference_pressure": 100.0}


@pytest.mark.slow
def test_a_pit_has_sensitivities_to_every_constant_of_hardening_soil(monkeypatch):
    # The cap hardly acts here, so differences by its constants need the steps solved further.
    monkeypatch.setattr(loading, "_TOLERANCE", 1e-9)
    layer = {"name": "s", "thickness": 20.0, "unit_weight": 19.0, "law": "hardening-soil"} | SAND
    stages = pits.stages({"dig_to": 2.0}, {"install": ["S1"], "dig_to": 5.0})
    model = pits.pit([pits.WALL], layers=[layer], stages=stages, refinement=0.5)
    values = {f"s.{key}": value for key, value in SAND.items()}
    _, derivatives = model.sensitivities(values)
    for name, value in values.items():
        ahead, behind = (model.predict(values | {name: value * k})["wall"] for k in (1.002, 0.998))
        difference = (ahead - behind) / (0.004 * value)
        error = np.linalg.norm(derivatives[name]["wall"] - difference)
        assert error < 0.005 * np.linalg.norm(difference), name
