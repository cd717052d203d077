"""Columns to test, and their closed-form response from up- and down-going waves."""

import numpy as np

from backfem.core.data.observations import Excitation, Sensor
from backfem.core.protocols.kinds import Setup
from backfem.models.column.settings import ColumnSettings, Depth

DT = 0.01
ROCK = {"vs": 900.0, "density": 2.2}
LAYERS = (
    {"name": "fill", "thickness": 4.0, "vs": 140.0, "density": 1.7},
    {"name": "clay", "thickness": 11.0, "G": 7e4, "density": 1.8, "damping": 0.06},
    {"name": "sand", "thickness": 17.0, "E": 7e5, "nu": 0.3, "density": 2.0},
)


def column(layers=LAYERS, damping=0.03, **more):
    return ColumnSettings.model_validate({"layers": layers, "damping": damping, **more})


def uniform(thickness=20.0, vs=200.0, density=1.8, **more):
    return column([{"name": "soil", "thickness": thickness, "vs": vs, "density": density}], **more)


def shaking(count=1500, seed=0):
    """White noise (m/s2) that swells from rest and dies away."""
    time = np.linspace(0, 1, count)
    return np.random.default_rng(seed).normal(size=count) * np.sin(np.pi * time) ** 4


def setup_for(record, depths=(0.0,), motion="within", quantity="acceleration", **more):
    sensors = tuple(Sensor(f"{depth:g}", quantity, place=Depth(depth=depth)) for depth in depths)
    return Setup(sensors, Excitation(record, DT, motion=motion), **more)


def transfer(settings, depth, omega, outcrop=False):
    """Absolute motion at a depth over the input's, with frequency-independent damping."""
    up = down = np.ones_like(omega, complex)
    top, above = 0.0, None
    for layer in settings.layers:
        ratio = settings.damping if layer.damping is None else layer.damping
        velocity = np.sqrt(layer.modulus * (np.sqrt(1 - 4 * ratio**2) + 2j * ratio) / layer.density)
        impedance = layer.density * velocity
        up, down = _crossed(up, down, (above or impedance) / impedance)
        if depth >= top:
            phase = np.exp(1j * omega / velocity * (depth - top))
            motion = up * phase + down / phase
        phase = np.exp(1j * omega / velocity * layer.thickness)
        up, down, top, above = up * phase, down / phase, top + layer.thickness, impedance
    if not outcrop:
        return motion / (up + down)
    rock = settings.bedrock
    return motion / (2 * _crossed(up, down, above / (rock.vs * rock.density))[0])


def _crossed(up, down, contrast):
    """Displacement and stress are continuous across an interface."""
    total, difference = up + down, contrast * (up - down)
    return (total + difference) / 2, (total - difference) / 2


def response(record, transfer_at, size=2**15):
    """A record through a transfer function, with so many zeros that nothing wraps round."""
    omega = 2 * np.pi * np.fft.rfftfreq(size, DT)
    return np.fft.irfft(np.fft.rfft(record, size) * transfer_at(omega), size)[: len(record)]


def error(computed, expected):
    return np.linalg.norm(computed - expected) / np.linalg.norm(expected)
