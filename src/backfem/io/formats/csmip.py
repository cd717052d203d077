"""The Californian formats of strong motion, CSMIP's volumes and COSMOS, which others use too."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError
from backfem.io.dates import stamp_in
from backfem.io.formats.header import (
    COUNT,
    REAL,
    counted_channel,
    find,
    known_unit,
    need,
    stamp,
    where,
)
from backfem.io.reader import TextFormat
from backfem.io.records.channel import Channel, Recording, check_count, without_offset
from backfem.io.records.fortran import block, end_of_numbers, holds_numbers
from backfem.io.records.timed import TimedTable
from backfem.io.tables.grid import table_of, unknown_format

_FIELD = r"\(\s*\d*\s*[ifeg](\d{1,2})"
_COSMOS_UNITS = {1: "g", 2: "cm/s", 3: "cm", 4: "cm"}


class Csmip(TextFormat):
    """CSMIP's V1 and V2 records, and those of networks that follow them."""

    sign = r"\A(?:un)?corrected accelerogram.*\n(?:.*\n){3,12}.*chan\s*\d"

    def parse(self, lines: list[str]) -> Recording:
        """For each channel a header, then acceleration and, in V2, velocity and displacement."""
        # The second line of a V2 header repeats the first line of the V1 that it came from.
        firsts = where(f"^{lines[0].split()[0]} accelerogram", lines)
        channels = []
        for number, (first, stop) in enumerate(pairwise([*firsts, len(lines)]), start=1):
            header = lines[first : min(first + 100, stop)]
            starts = where(r"points of accel data|accelerogram points at", header)
            channel = _even(lines, first + starts[0]) if starts else _pairs(lines, first, stop)
            time = find(r"(?:start|trigger) time:(.*)", header)
            if time:
                channel = channel.starting(stamp_in(time[1], month_first=True), time[1])
            channels.append(_named(replace(channel, name=f"chan {number}"), header))
        volume = "V1" if lines[0].lower().startswith("un") else "V2"
        return Recording(f"CSMIP {volume}", tuple(channels), warnings=_unfinished(lines, "/&"))


def _even(lines: Sequence[str], at: int) -> Channel:
    """The samples below a line that gives their number, step and unit."""
    line = lines[at : at + 1]
    count = int(need(rf"^\s*{COUNT}", line, "the number of points")[1])
    rate = find(rf"at\s+{REAL}\s*pts/sec", line)
    step = 1 / float(rate[1]) if rate else float(need(rf"at\s+{REAL}", line, "the step")[1])
    unit = need(r"(?:in units of|units:|sec,\s+in)\s*([\w/]+)", line, "the unit")[1]
    field = find(_FIELD, line)
    samples = block(lines, at + 1, end_of_numbers(lines, at + 1), int(field[1]) if field else 10)
    return counted_channel("", samples, count, step, unit)


def _pairs(lines: Sequence[str], first: int, stop: int) -> Channel:
    """The older V1: 13 lines of text, 7 of integers, 7 of reals, then pairs of time and value."""
    text, at = lines[first : first + 13], first + 27
    size = find(rf"no\. of points\s*=\s*{COUNT}", text)
    unit = find(r"units of uncor\w* accel\w* are sec\w* and (\S+)", text)
    if not (size and unit and all(map(holds_numbers, lines[first + 13 : at]))):
        reason = "it begins like CSMIP's, but holds neither its samples nor pairs of time and value"
        raise unknown_format(reason, f"line {first + 1}")
    numbers = block(lines, at, min(end_of_numbers(lines, at), stop), 7)
    doubts = check_count(len(numbers) // 2, int(size[1]))
    times, values = numbers[: len(numbers) // 2 * 2].reshape(-1, 2).T.tolist()
    table = table_of({"time": times, "record": values}, "pairs of time and value")
    channel = TimedTable(table).channel(table.columns[1])
    return replace(channel, unit=known_unit(unit[1]), warnings=channel.warnings + doubts)


def _named(channel: Channel, header: Sequence[str]) -> Channel:
    """Name a channel as its header does: "Chan 1: 360 Deg" also answers to "360".

    The recorder and the station may number it differently, and "chan 3" then means either.
    """
    found = find(r"Chan\s*(\d+):\s*(\w+)(\s+deg\b)?", header)
    if not found:
        return channel
    direction = found[2] + (" deg" if found[3] else "")
    station = find(r"Sta Cha?n:?\s*(\d+)", header)
    number = station[1] if station else found[1]
    name = f"chan {found[1]}: {direction}" + (f" (sta chn {number})" if number != found[1] else "")
    aliases = (f"chan {found[1]}", f"chan {number}", f"sta chn {number}", found[2], direction)
    return replace(channel, name=name, aliases=aliases).pointing(direction)


def _unfinished(lines: Sequence[str], ending: str) -> tuple[Diagnostic, ...]:
    if next(line for line in reversed(lines) if line.strip()).lower().lstrip().startswith(ending):
        return ()
    words = "it has no closing line, so it may be truncated and lack channels"
    return (Diagnostic("truncated-file", words),)


class Cosmos(TextFormat):
    """COSMOS records of volumes 0, 1 and 2."""

    sign = r"\A.*\(Format v\d\d\.\d\d with"

    def parse(self, lines: list[str]) -> Recording:
        channels = [_cosmos(lines, first) for first in where(self.sign, lines)]
        return Recording("COSMOS", tuple(channels), warnings=_unfinished(lines, "end-of-data"))


def _cosmos(lines: Sequence[str], first: int) -> Channel:
    """Text, integers, reals, comments and samples, each after a line that gives their number."""
    if "spectra" in lines[first].lower():
        raise InputError("this is a response spectrum", "Use the V1 or V2 file of acceleration.")
    at = first + int(need(r"with\s+(\d+) text", [lines[first]], "its length")[1])
    header, values = lines[first:at], []
    for _ in ("integers", "reals"):
        size = need(rf"follow on\s+(\d+) lines.*{_FIELD}", [lines[at]], "its numbers")
        values.append(block(lines, at + 1, at + 1 + int(size[1]), int(size[2])))
        at += 1 + int(size[1])
    at += 1 + int(need(rf"^\s*{COUNT} comment", [lines[at]], "its comments")[1])
    form = rf"^\s*{COUNT}(.*)units\s*=\s*([\w/]+).*{_FIELD}"
    count, quantity, unit, width = need(form, [lines[at]], "the number of samples").groups()
    samples = block(lines, at + 1, end_of_numbers(lines, at + 1), int(width))
    nulls = find(r"unknown/unspecified:\s*(-?\d+)\s*,\s*(-?[\d.]+)", header)
    whole, real = (
        np.where(each == float(nulls[index] if nulls else -999), np.nan, each)
        for index, each in enumerate(values, start=1)
    )
    measured = whole[1] if whole[1] > 0 else 1 if "accel" in quantity.lower() else 0
    counts = unit.lower().startswith("count")
    if counts and measured == 1 and real[21] > 0 and real[41] > 0:
        # Microvolts for each count, over an accelerometer's volts for each g and the gain.
        gain = real[46] if real[46] > 0 else 1.0
        samples, unit, counts = (
            without_offset(samples) * (real[21] * 1e-6 / real[41] / gain),
            "g",
            False,
        )
    step = real[61] / 1000 if real[61] > 0 else real[33]
    channel = counted_channel("record", samples, int(count), float(step), unit)
    channel = replace(channel, usual_unit=_COSMOS_UNITS.get(measured, "") if counts else "")
    year, day, _, _, hour, minute = whole[39:45]
    if np.isfinite([year, day, hour, minute, real[29]]).all():
        channel = channel.starting(stamp(int(year), int(day), int(hour), int(minute), real[29]))
    elif time := find(r"start time:(.*?)(?:\(Q|Rcrd|$)", header):
        channel = channel.starting(stamp_in(time[1], month_first=True), time[1])
    return _named(channel, header)
