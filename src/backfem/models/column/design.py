"""What a designer takes from a column: its amplification, and response spectra."""

import math
from collections.abc import Iterator

import numpy as np

from backfem.core.data.signal import upsample
from backfem.core.protocols.pictures import Curve
from backfem.fem.dynamics.oscillators import DAMPING, response_spectrum
from backfem.fem.dynamics.spectra import Sampling
from backfem.models.column import transfer
from backfem.models.column.equivalent_linear import StrongMotion
from backfem.models.column.strata import Strata

FREQUENCIES = np.geomspace(0.1, 30.0, 300)
PERIODS = np.geomspace(0.05, 5.0, 61)
_SAMPLES_PER_PERIOD = 10
_SURFACE = np.zeros(1)


def amplifications(strata: Strata, label: str) -> Iterator[Curve]:
    """The surface's motion over that at the base, and over that of exposed bedrock."""
    kinds = [("transfer-function", "Transfer function, surface over base", False)]
    if strata.settings.bedrock:
        kinds.append(("outcrop-amplification", "Amplification, surface over rock outcrop", True))
    for name, title, outcrop in kinds:
        gain = np.abs(transfer.motions(strata, _SURFACE, 2 * np.pi * FREQUENCIES + 0j, outcrop))
        yield Curve(name, title, label, "frequency (Hz)", "amplitude", FREQUENCIES, gain[0, 0])


def response_spectra(strata: Strata, motion: StrongMotion) -> Iterator[Curve]:
    """Of the surface and of the input, whatever band the records are compared in."""
    transform = Sampling(len(motion.samples), motion.dt).transform(strata.longest_period)
    gain = transfer.motions(strata, _SURFACE, transform.omega, motion.outcrop)[0, 0]
    surface = transform.records(gain * transform.spectrum(motion.samples))
    finer = min(math.ceil(_SAMPLES_PER_PERIOD * motion.dt / PERIODS[0] - 1e-6), 8)
    title = f"Response spectra, {100 * DAMPING:g} % damped"
    for label, record in (("surface", surface), ("input", motion.samples)):
        peaks = response_spectrum(upsample(record, finer), motion.dt / finer, PERIODS)
        axes = "period (s)", "pseudo-acceleration (m/s2)"
        yield Curve("response-spectrum", title, label, *axes, PERIODS, peaks, of_shaking=True)
