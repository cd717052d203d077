"""The oscillators of the exceedance and Gaussian-closure benchmarks. Each has a period of 1 s."""

from backfem.core.protocols.kinds import Setup
from backfem.models.building.settings import BuildingSettings

DENSITY = 0.02

_ELASTIC = {"name": "1F", "mass": 1.0, "stiffness": 39.5, "damping": 0.63}
STOREYS = {
    "linear, 15 %": _ELASTIC | {"damping": 1.9},
    "linear, 2 %": _ELASTIC | {"damping": 0.25},
    "Bouc-Wen": _ELASTIC | {"law": "bouc-wen", "alpha": 0.1, "beta": 20.0, "gamma": 20.0, "n": 1.0},
    "bilinear": _ELASTIC | {"law": "bilinear", "alpha": 0.1, "yield_drift": 0.025},
}


def oscillator(name, sensors=()):
    return BuildingSettings(storeys=[STOREYS[name]]).build(Setup(sensors))
