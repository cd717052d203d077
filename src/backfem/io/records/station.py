"""What a StationXML file says of a channel: its epochs, its response and its direction."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from backfem.core.data.signal import bridged
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, blaming
from backfem.core.types import Array, Mask
from backfem.io.dates import shown
from backfem.io.reader import through_obspy
from backfem.io.records.channel import Channel, without_offset
from backfem.io.records.faults import faults
from backfem.io.text import quoted, read_bytes
from backfem.io.units import is_raw, scale_to, si_unit

SEED_FORMATS = ("miniSEED", "SAC")
"""Their channels have the codes by which a StationXML knows them."""

# A response that changes the record by less than this share is left alone.
_FLAT = 0.01
# Where the sensor passes less than this share of its sensitivity, mostly noise would be restored.
_WATER_LEVEL = 0.01


def read_station(path: Path) -> Any:
    """The inventory in a StationXML file."""
    content = read_bytes(path)
    with blaming(path), through_obspy("core.inventory", "StationXML") as inventory:
        return inventory.read_inventory(io.BytesIO(content), format="STATIONXML")


def calibrated(channel: Channel, inventory: Any) -> Channel:
    """Counts as motion, each epoch's about their mean and through that epoch's response."""
    if channel.unit and not is_raw(channel.unit):
        raise InputError(f"the record is already in {channel.unit}", "Leave out `station`.")
    parts = _epochs(channel, inventory)
    first = parts[0][0]
    if len({(each.azimuth, each.dip, _motion(channel, each)[0]) for each, _ in parts}) > 1:
        cause = f"a new epoch changes the azimuth or the quantity of {quoted(channel.name)}"
        raise InputError(cause, "Cut the record to one epoch.")
    samples, doubts = np.empty(len(channel.samples)), list(channel.warnings)
    for epoch, within in parts:
        motion = without_offset(channel.samples[within]) * _motion(channel, epoch)[1]
        samples[within], said = _without_response(motion, channel, epoch.response)
        doubts += said
    if first.azimuth is not None:
        channel = replace(channel, azimuth=float(first.azimuth))
    dip = channel.dip if first.dip is None else float(first.dip)
    unit, said = _motion(channel, first)[0], list(dict.fromkeys(doubts))
    return replace(
        channel, samples=samples, unit=unit, usual_unit="", dip=dip, warnings=tuple(said)
    )


def _epochs(channel: Channel, inventory: Any) -> list[tuple[Any, Mask]]:
    """The epochs that the record lies in, each with its samples. Those that agree count as one."""
    times = (channel.start or 0.0) + np.arange(len(channel.samples)) * (channel.dt or 0.0) + 1e-6
    parts: dict[tuple[Any, ...], tuple[Any, Mask]] = {}
    for network in inventory:
        for station in network:
            for each in station:
                name = f"{network.code}.{station.code}.{each.location_code}.{each.code}"
                gain = each.response.instrument_sensitivity if each.response else None
                if name != channel.name or not (gain and gain.value):
                    continue
                begin = each.start_date.timestamp if each.start_date else -np.inf
                end = each.end_date.timestamp if each.end_date else np.inf
                key = (float(gain.value), str(gain.input_units), each.azimuth, each.dip)
                if (within := (begin <= times) & (times < end)).any():
                    parts[key] = each, within | parts[key][1] if key in parts else within
    covering = sum((within for _, within in parts.values()), np.zeros(len(times), dtype=int))
    for at in np.flatnonzero(covering != 1)[:1]:
        how_many = "more than one sensitivity" if covering[at] else "no sensitivity"
        cause = f"the StationXML gives {how_many} for {quoted(channel.name)} at {shown(times[at])}"
        raise InputError(cause, "Download it for this channel and date, with the response.")
    return list(parts.values())


def _motion(channel: Channel, epoch: Any) -> tuple[str, float]:
    """The SI unit of what the channel measures, and how much of it a count is."""
    gain = epoch.response.instrument_sensitivity
    unit = str(gain.input_units)
    if (si := si_unit(unit)) is None:
        cause = f"{quoted(channel.name)} measures {quoted(unit)}, which is no motion"
        raise InputError(cause, "Choose another channel.")
    return si, scale_to(unit, si) / float(gain.value)


def _without_response(motion: Array, channel: Channel, response: Any) -> tuple[Array, list[str]]:
    """The motion before the sensor's poles and zeros. A digitiser's filters are left in."""
    stages = [
        stage.stage_sequence_number
        for stage in response.response_stages
        if getattr(stage, "pz_transfer_function_type", "").startswith("LAPLACE") and stage.poles
    ]
    if not stages or np.isfinite(motion).sum() < 2:
        # By SEED's codes these are short-period sensors of velocity.
        if not stages and re.search(r"\.(.P|[GDES][HL]).$", channel.name):
            words = "it is a geophone with no poles in the StationXML, and is taken as flat"
            return motion, [Diagnostic("instrument-response", words)]
        return motion, []
    size = fft.next_fast_len(4 * len(motion), real=True)
    frequencies = fft.rfftfreq(size, channel.dt)
    shape = _shape(response, stages, frequencies)
    spectrum, gain = fft.rfft(bridged(motion), size), np.abs(shape)
    if _is_flat(shape, np.abs(spectrum)):
        return motion, []
    restored = fft.irfft(spectrum * shape.conj() / np.maximum(gain, _WATER_LEVEL) ** 2, size)
    held = frequencies[gain >= _WATER_LEVEL]
    words = f"its sensor's response is removed, from {held.min(initial=np.inf):.2g} Hz up"
    said = Diagnostic("instrument-response", words, "note")
    # Flat tops would no longer show.
    clipped = [each for each in faults(motion, channel.dt or 1.0) if each.code == "clipping"]
    return np.where(np.isnan(motion), np.nan, restored[: len(motion)]), [said, *clipped]


def _is_flat(shape: Any, weights: Array) -> bool:
    """Whether a response only delays these amplitudes, and by less than a sample."""
    turns = np.linspace(0, np.pi, len(shape))
    delay = -np.sum(weights**2 * turns * np.angle(shape)) / (np.sum((weights * turns) ** 2) or 1)
    change = weights * np.abs(shape - np.exp(-1j * turns * delay))
    return bool(abs(delay) < 1 and np.linalg.norm(change) <= _FLAT * np.linalg.norm(weights))


def _shape(response: Any, stages: Sequence[int], frequencies: Array) -> Any:
    """The response of these stages, over its size where the sensitivity is stated."""
    with through_obspy("signal.evrespwrapper", "an instrument's poles and zeros"):
        at = np.append(frequencies, response.instrument_sensitivity.frequency)
        values = response.get_evalresp_response_for_frequencies(
            at, "DEF", min(stages), max(stages), hide_sensitivity_mismatch_warning=True
        )
        if not (np.isfinite(values).all() and values[-1]):
            raise ValueError
    # The sign of a reversed sensor is in its sensitivity already.
    gains = (
        s.stage_gain or 1
        for s in response.response_stages
        if min(stages) <= s.stage_sequence_number <= max(stages)
    )
    return values[:-1] / (abs(values[-1]) * np.prod(np.sign(list(gains))))
