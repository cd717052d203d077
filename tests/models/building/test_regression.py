from dataclasses import replace

import numpy as np
import pytest
from tracking_records import storeys

from backfem.core.data.observations import Excitation, Sensor
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import Setup
from backfem.core.protocols.regression import ORDERS, NotLinear
from backfem.models.building.regression import storey_regression
from backfem.models.building.settings import BuildingSettings, StoreyPlace

STOREYS = storeys(3)
BUILDING = BuildingSettings(storeys=STOREYS)
NAMES = [f"{k}F.{key}" for k in (1, 2, 3) for key in ("stiffness", "damping")]
SHAKEN = Excitation(np.zeros(2), 0.01)


def setup(quantities, excitation=SHAKEN):
    sensors = tuple(
        Sensor(f"{k}F", quantity, place=StoreyPlace(storey=f"{k}F"))
        for k, quantity in enumerate(quantities, start=1)
        if quantity
    )
    return Setup(sensors, excitation)


def harmonic_channels(setup, s):
    """Every channel's complex amplitude in the steady response to an input exp(s·t)."""
    mass, stiffness, damping = (
        np.array([each[key] for each in STOREYS]) for key in ("mass", "stiffness", "damping")
    )
    drifts = np.eye(3) - np.eye(3, k=-1)
    matrix = np.diag(mass) * s**2 + drifts.T @ np.diag(stiffness + s * damping) @ drifts
    pushed = setup.excitation.storey
    ground = 0 if pushed else 1 / s ** (2 if setup.excitation.velocity is None else 1)
    x = np.linalg.solve(matrix, np.eye(3)[int(pushed[0]) - 1] if pushed else -mass * s**2 * ground)
    readings = {
        "displacement": x,
        "velocity": s * x,
        "drift": drifts @ x,
        "absolute_velocity": s * (x + ground),
        "acceleration": s**2 * (x + ground),
    }
    return np.array([1, *(readings[e.quantity][int(e.name[0]) - 1] for e in setup.sensors)])


@pytest.mark.parametrize("unknowns", [NAMES, ["2F.stiffness", "3F.damping"]])
@pytest.mark.parametrize(
    "excitation",
    [SHAKEN, replace(SHAKEN, velocity=np.zeros(2)), replace(SHAKEN, quantity="force", storey="2F")],
)
@pytest.mark.parametrize(
    "quantities",
    [
        ["acceleration"] * 3,
        ["drift"] * 3,
        ["absolute_velocity", "displacement", "drift"],
        ["velocity", "drift", "acceleration"],
    ],
)
def test_every_equation_holds_for_the_exact_harmonic_response(quantities, excitation, unknowns):
    own, s = setup(quantities, excitation), 4.3j
    channels = harmonic_channels(own, s)

    def value(term):
        return s ** np.array(ORDERS) @ term @ channels

    equations = storey_regression(BUILDING, own, unknowns).equations
    assert [name for each in equations for name in each.unknowns] == unknowns
    for each in equations:
        one = each.oscillator
        truth = dict(zip(one.names, one.values, strict=True))
        parts = [truth[n] * value(r) for n, r in zip(each.unknowns, each.regressors, strict=True)]
        assert value(each.response) == pytest.approx(sum(parts), rel=1e-9)
        dynamic = one.mass * s**2 + one.values[1] * s + one.values[0]
        assert value(one.force) == pytest.approx(dynamic * value(one.displacement), rel=1e-9)


def test_a_floor_without_a_sensor_is_named():
    with pytest.raises(InputError, match='needs the motion of floor "2F"'):
        storey_regression(BUILDING, setup(["acceleration", None, "acceleration"]), NAMES)


def test_a_sensor_left_out_of_the_fit_is_not_used():
    with pytest.raises(InputError, match='floor "3F"'):
        storey_regression(BUILDING, setup(["acceleration"] * 3), NAMES, ignored=["3F"])


def test_the_top_storey_needs_no_sensor_further_down():
    own = setup([None, "acceleration", "acceleration"])
    assert [e.name for e in storey_regression(BUILDING, own, NAMES[4:]).equations] == ["3F"]


def test_a_mass_or_a_yielding_storey_is_not_linear():
    with pytest.raises(NotLinear, match="only stiffness and damping"):
        storey_regression(BUILDING, setup(["drift"] * 3), ["1F.mass"])
    yielding = BuildingSettings(storeys=storeys(law="bilinear", alpha=0.1, yield_drift=0.01))
    with pytest.raises(NotLinear, match="tangent"):
        storey_regression(yielding, setup(["drift"]), ["1F.stiffness"])
