"""The formats that ObsPy reads: miniSEED, SAC, and K-NET and KiK-net."""

import io
import re
import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError
from backfem.io import limits
from backfem.io.reader import Reader, TextFormat, through_obspy
from backfem.io.records.channel import Channel, Recording, check_count, damaged, without_offset
from backfem.io.text import quoted

_MINISEED = re.compile(rb"[\d \0]{6}[DRQM][ \0][ -~\0]{12}(?:[\x07\x08].|.[\x07\x08])", re.DOTALL)
_SAC_VERSIONS = {b"\6\0\0\0": "<", b"\0\0\0\6": ">", b"\7\0\0\0": "<", b"\0\0\0\7": ">"}
_SAC_UNITS = {6: "nm", 7: "nm/s", 8: "nm/s2"}
_SAC_VOLTS, _SAC_HEADER_BYTES, _SAC_FOOTER_BYTES = 50, 632, 176


def _stream(content: bytes, kind: str, **options: Any) -> Any:
    from obspy import read

    return read(io.BytesIO(content), format=kind, check_compression=False, **options)


class MiniSeed(Reader):
    """miniSEED 2 records."""

    def read(self, content: bytes) -> Recording | None:
        if not _MINISEED.match(content):
            return None
        with (
            through_obspy("io.mseed.core", "miniSEED"),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            stated = sum(each.stats.npts for each in _stream(content, "MSEED", headonly=True))
            limits.within_limit(stated, limits.MOST_READINGS, "samples in all its channels")
            stream = _stream(content, "MSEED")
        pieces = defaultdict(list)
        for trace in stream:
            if trace.stats.npts and trace.stats.sampling_rate > 0 and trace.data.dtype.kind in "if":
                pieces[trace.id].append(trace)
        if not pieces:
            raise damaged("it holds no samples")
        complaints = [str(each.message) for each in caught if "MSEED" in each.category.__name__]
        if any("integrity" in each for each in complaints):
            raise damaged("its compressed samples fail their check")
        cut = len(content) % min(trace.stats.mseed.record_length for trace in stream)
        lost = Diagnostic("truncated-file", "part of it is truncated or damaged, and is left out")
        channels = tuple(map(_joined, pieces.values()))
        return Recording("miniSEED", channels, warnings=(lost,) if complaints or cut else ())


def _joined(traces: list[Any]) -> Channel:
    """One channel from its pieces, with NaN between them and wherever two disagree."""
    first = min(traces, key=lambda trace: trace.stats.starttime.ns)
    step = float(first.stats.delta)
    if any(abs(trace.stats.delta / step - 1) > 1e-4 for trace in traces):
        raise damaged(f"the sampling rate of {quoted(first.id)} changes")
    offsets = [(each.stats.starttime.ns - first.stats.starttime.ns) / 1e9 / step for each in traces]
    size = max(round(at) + len(each) for at, each in zip(offsets, traces, strict=True))
    limits.within_limit(size, limits.MOST_SAMPLES, "samples from its start to its end")
    samples, clash = np.full(size, np.nan), np.zeros(size, dtype=bool)
    for at, trace in zip(offsets, traces, strict=True):
        part = slice(round(at), round(at) + len(trace))
        with np.errstate(invalid="ignore"):
            clash[part] |= np.isfinite(samples[part]) & (samples[part] != trace.data)
            samples[part] = trace.data
    samples[clash] = np.nan
    slip = max(abs(at - round(at)) for at in offsets)
    jump = Diagnostic("doubtful-times", f"its clock jumps by {slip:.1f} of a step at a gap")
    doubts = (jump,) if slip > 0.1 else ()
    unit = "counts" if first.data.dtype.kind == "i" else ""
    return replace(_channel(first, samples, unit), warnings=doubts)


def _channel(trace: Any, samples: Any, unit: str) -> Channel:
    stats = trace.stats
    aliases = (stats.channel, f"{stats.location}.{stats.channel}")
    start = float(stats.starttime.timestamp)
    channel = Channel(trace.id, samples, float(stats.delta), unit, start, True, aliases)
    return channel.pointing(stats.channel[2:] if stats.channel[2:].isalpha() else "")


class Sac(Reader):
    """Binary SAC records, of header versions 6 and 7."""

    def read(self, content: bytes) -> Recording | None:
        if not (order := _SAC_VERSIONS.get(content[304:308])):
            return None
        with through_obspy("io.sac.core", "SAC"):
            step, begin = np.frombuffer(content, f"{order}f4", 6)[[0, 5]].tolist()
            count = int(np.frombuffer(content, f"{order}i4", 1, 316)[0])
            exact = step, begin
            if 7 in content[304:308]:
                # Version 7 repeats the times in double precision after the samples.
                end = _SAC_HEADER_BYTES + 4 * count
                if len(content) == end + _SAC_FOOTER_BYTES:
                    exact = np.frombuffer(content, f"{order}f8", 2, end).tolist()
                content = content[:304] + content[304:308].replace(b"\7", b"\6") + content[308:end]
            trace = _stream(content, "SAC", byteorder="little" if order == "<" else "big")[0]
            samples, dt = trace.data.astype(float), _intended(exact[0])
        header = trace.stats.sac
        if header.get("iftype", 1) != 1 or not header.get("leven", 1):
            cause = "this SAC file is no evenly sampled record"
            raise InputError(cause, "Export it as a time series.")
        channel = _channel(trace, samples, "V" if header.get("idep") == _SAC_VOLTS else "")
        start = (channel.start or 0.0) + exact[1] - begin
        if not np.isfinite(start):
            raise damaged("its start is no number")
        if "nzyear" not in header:
            start, channel = float(header.get("b", 0.0)), replace(channel, dated=False)
        if "cmpaz" in header and "cmpinc" in header:
            dip = float(header["cmpinc"]) - 90
            channel = replace(channel, azimuth=float(header["cmpaz"]), dip=dip)
        # SAC's manual prescribes nanometres, but many programs write metres under the same code.
        nominal = _SAC_UNITS.get(header.get("idep"), "")
        scale = header.get("scale", 1)
        unused = Diagnostic(
            "header-not-used", f"its header's SCALE, {scale:g}, is not applied", "note"
        )
        channel = replace(channel, dt=dt, start=start, usual_unit=nominal)
        return Recording("SAC", (channel,), warnings=(unused,) if scale not in (0, 1) else ())


def _intended(step: float) -> float:
    """The whole rate or the short decimal that single precision holds as this step."""
    tidy = (1 / max(round(1 / step), 1), float(f"{step:.5g}"))
    return next((each for each in tidy if abs(each / step - 1) < 1.5e-7), step)


class Knet(TextFormat):
    """K-NET and KiK-net ASCII records."""

    sign = r"\AOrigin Time.*\nLat\."

    def parse(self, lines: list[str]) -> Recording:
        with through_obspy("io.nied.knet", "K-NET ASCII"):
            trace = _stream("\n".join(lines).encode(), "KNET")[0]
            stated = round(trace.stats.knet.duration * trace.stats.sampling_rate)
            # ObsPy has moved the time from JST and back by the logger's 15 s; `calib` is in m/s2.
            samples = without_offset(trace.data) * trace.stats.calib * 100
        if not np.isfinite(samples).all():
            raise damaged("a sample is not a number")
        name, doubts = trace.stats.channel, check_count(len(samples), stated)
        channel = _channel(trace, samples, "gal").pointing(name[:2])
        channel = replace(channel, name=name, aliases=(f"{name[:1]}-{name[1:]}",), warnings=doubts)
        return Recording("K-NET", (channel,))
