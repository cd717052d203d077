"""Spectra of the motion and the strain at given depths, for a unit input."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backfem.core.compiling import kernel
from backfem.core.types import Array
from backfem.fem.dynamics.damping import Spectrum
from backfem.models.column import adjoint
from backfem.models.column.elements import Element, condensed_element
from backfem.models.column.slices import Slices, scaled, sliced
from backfem.models.column.strata import Strata
from backfem.models.column.waves import BLOCK, FACE, Faces, solve, strain_above


def motions(
    strata: Strata, depths: Array, omega: Spectrum, outcrop: bool, names: Sequence[str] = ()
) -> Spectrum:
    """Each depth's transfer function and then its derivatives: (depths, 1 + names, frequencies).

    `omega` must rise.
    """
    return _spectra(strata, depths, omega, outcrop, names, False)


def strains(strata: Strata, depths: Array, omega: Spectrum, outcrop: bool) -> Spectrum:
    """The shear strain just above each depth, for a unit input displacement."""
    return _spectra(strata, depths, omega, outcrop, (), True)[:, 0]


def mean_strains(
    strata: Strata, omega: Spectrum, outcrop: bool, displacement: Spectrum
) -> Spectrum:
    """The mean shear strain across each slice, for an input with this spectrum."""
    padded = _in_blocks(omega)
    slices = sliced(strata, np.empty(0), padded, outcrop)
    faces, spectra = (
        np.zeros(len(slices.layer) + 1, FACE),
        np.empty((len(slices.layer), len(padded)), complex),
    )
    _fill_mean_strains(
        slices, condensed_element(), padded, _in_blocks(displacement), faces, spectra
    )
    return spectra[:, : len(omega)]


def _in_blocks(spectrum: Spectrum) -> Spectrum:
    """With the last value repeated to fill the last block."""
    padded = np.full(-(-len(spectrum) // BLOCK) * BLOCK, spectrum[-1])
    padded[: len(spectrum)] = spectrum
    return padded


@kernel
def _fill_mean_strains(
    slices: Slices,
    element: Element,
    omega: Spectrum,
    shaking: Spectrum,
    faces: Faces,
    spectra: Spectrum,
) -> None:
    for first in range(0, len(omega), BLOCK):
        solve(slices, element, omega[first : first + BLOCK], first, faces)
        for n in range(len(spectra)):
            top, low, found, given = faces[n], faces[n + 1], spectra[n, first:], shaking[first:]
            per_length = 1 / slices.thickness[n]
            for f in range(BLOCK):
                found[f] = scaled(low.relative[f] - top.relative[f], per_length) * given[f]


def _spectra(
    strata: Strata,
    depths: Array,
    omega: Spectrum,
    outcrop: bool,
    names: Sequence[str],
    strain: bool,
) -> Spectrum:
    padded, chain = _in_blocks(omega), adjoint.chain_of(strata.settings, names)
    slices = sliced(strata, depths, padded, outcrop, names)
    spectra = np.zeros((len(depths), 1 + len(names), len(padded)), complex)
    faces, effects = np.zeros(len(slices.layer) + 1, FACE), np.zeros(1, adjoint.EFFECTS)
    _fill(slices, condensed_element(), chain, padded, strain, faces, effects, spectra)
    return spectra[..., : len(omega)]


@kernel
def _fill(
    slices: Slices,
    element: Element,
    chain: adjoint.Chain,
    frequencies: Spectrum,
    of_strain: bool,
    faces: Faces,
    effects: Any,
    spectra: Spectrum,
) -> None:
    strain, with_slopes = effects[0].strain, spectra.shape[1] > 1
    for first in range(0, len(frequencies), BLOCK):
        omega = frequencies[first : first + BLOCK]
        solve(slices, element, omega, first, faces)
        if with_slopes:
            adjoint.own_flexibility(faces)
        for sensor, face in enumerate(slices.faces):
            strain_above(slices, faces, face, strain)
            relative, found = faces[face].relative, spectra[sensor, 0, first:]
            for f in range(BLOCK):
                found[f] = strain[f] if of_strain else 1 + relative[f]
            if with_slopes:
                adjoint.add_slopes(
                    slices, chain, omega, faces, face, effects[0], spectra[sensor, 1:], first
                )
