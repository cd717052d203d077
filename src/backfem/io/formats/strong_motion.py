"""The text formats of the strong-motion networks. docs/reference/data.md lists what is assumed."""

import datetime as dt
import re
from dataclasses import replace
from itertools import pairwise

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError
from backfem.io.dates import JAPAN, full_year, stamp_in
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
from backfem.io.records.channel import Channel, Recording, damaged
from backfem.io.records.fortran import block, holds_numbers
from backfem.io.tables.delimited import read_delimited
from backfem.io.tables.table import Table


class Peer(TextFormat):
    """PEER's AT2, VT2 and DT2 records."""

    sign = r"\A(?:.*\n){0,8}.*UNITS OF.*\n(?:.*NPTS *=.*DT *=|[\d. ,]+NPTS)"

    def parse(self, lines: list[str]) -> Recording:
        at = where(r"NPTS", lines[:12])[0]
        size = find(rf"NPTS\s*=\s*{COUNT}[\s,]*DT\s*=\s*{REAL}", lines[at : at + 1]) or need(
            rf"^\s*{COUNT}[\s,]+{REAL}\s+NPTS", lines[at : at + 1], "NPTS and DT"
        )
        unit = need(r"UNITS OF\s+([^\s,]+)", lines[:at], "the unit")[1]
        stop = next((at + i for i in where(r"^\W*end", lines[at:])), len(lines))
        name = lines[1].split(",")[-1].strip()[:60] or "record"
        samples = block(lines, at + 1, stop)
        channel = counted_channel(name, samples, int(size[1]), float(size[2]), unit)
        return Recording("PEER AT2", (channel.pointing(name.partition("(")[0]),))


class Jma(TextFormat):
    """The Japan Meteorological Agency's CSV records."""

    sign = r"\A\W?SITE CODE\s*="

    def parse(self, lines: list[str]) -> Recording:
        head = lines[:12]
        rate = float(need(rf"SAMPLING RATE\s*=\s*{REAL}", head, "the sampling rate")[1])
        unit = known_unit(need(r"UNIT\s*=\s*([^\s(,]+)", head, "the unit")[1])
        time = need(r"INITIAL TIME\s*=\s*" + r"(\d+)\D+" * 5 + REAL, head, "the initial time")
        year, month, day, hour, minute = map(int, time.groups()[:5])
        first = dt.datetime(full_year(year), month, day, hour, minute, tzinfo=JAPAN)
        at = where(r"INITIAL TIME", head)[0] + 1
        table = read_delimited("\n" * at + "\n".join(lines[at:]))
        start = first.timestamp() + float(time[6])
        channels = (Channel(c.name, c.numbers, 1 / rate, unit, start, True) for c in table.columns)
        pointed = tuple(each.pointing(each.name) for each in channels)
        return Recording("JMA CSV", pointed, warnings=table.warnings)


class Esm(TextFormat):
    """The DYNA records of ESM, ITACA and AFAD."""

    sign = r"\A(?:.*\n){0,30}?EVENT_NAME:"

    def parse(self, lines: list[str]) -> Recording:
        stop = next((i for i, line in enumerate(lines) if holds_numbers(line)), len(lines))
        pairs = (line.partition(":") for line in lines[:stop])
        header = {key.strip(): value.strip() for key, _, value in pairs}
        if "SPECTR" in header.get("DATA_TYPE", "").upper():
            raise InputError("this is a response spectrum", "Use the file of acceleration (ACC).")
        count, step = int(header["NDATA"]), float(header["SAMPLING_INTERVAL_S"])
        name, samples = header.get("STREAM") or "record", block(lines, stop, len(lines))
        channel = counted_channel(name, samples, count, step, header.get("UNITS", ""))
        first = next((text for key, text in header.items() if _FIRST_SAMPLE.match(key)), "")
        channel = channel.pointing(name[2:] if len(name) == 3 else name)
        return Recording("ESM", (channel.starting(stamp_in(first), first),))


_FIRST_SAMPLE = re.compile("DATE_TIME_FIRST_SAMPLE(?!_PRECISION)")


class Smc(TextFormat):
    """The SMC records of the US Geological Survey."""

    sign = r"\A *(?:[12] (?:UN)?CORRECTED ACCELEROGRAM|3 VELOCITY|4 DISPLACEMENT) *\n"

    def parse(self, lines: list[str]) -> Recording:
        """11 lines of text, 48 integers, 50 reals, comments, and then the samples."""
        unit = {"1": "cm/s2", "2": "cm/s2", "3": "cm/s", "4": "cm"}[lines[0].strip()[0]]
        whole, real = list(map(int, block(lines, 11, 17, 10))), block(lines, 17, 27, 15)
        if (len(whole), len(real)) != (48, 50):
            raise damaged("its header is cut short")
        unknown, year, day, hour, minute, second, milliseconds = whole[:7]
        if real[1] == real[0]:
            raise InputError("its samples are unevenly spaced", "Use the corrected accelerogram.")
        start = next((i for i in range(27, len(lines)) if lines[i][:1] != "|"), len(lines))
        samples = block(lines, start, len(lines), 14 if whole[46] == 8 else 10)
        component = find(r"component\s*=\s*(\S+)", lines[5:6])
        name = component[1] if component else "record"
        channel = counted_channel(name, samples, whole[16], 1 / float(real[1]), unit).pointing(name)
        # Old records give only the minute of the earthquake, which cannot align anything.
        if unknown not in (year, day, hour, minute, second) and year > 0:
            seconds = second + (milliseconds != unknown) * milliseconds / 1000
            channel = channel.starting(stamp(year, day, hour, minute, seconds))
        flagged = Diagnostic(
            "flagged-record", "its header flags a problem: read the comments in it"
        )
        return Recording("USGS SMC", (channel,), warnings=(flagged,) if whole[17] == 1 else ())


class GeoNet(TextFormat):
    """GeoNet's V1A and V2A records."""

    sign = r"\A(?:un)?corrected accelerogram.*\n(?:.*\n){8}number of points.*\n.*\n.*\ncomponent "

    def parse(self, lines: list[str]) -> Recording:
        firsts = where(r"^(?:un)?corrected accelerogram", lines)
        parts = pairwise([*firsts, len(lines)])
        volume = "V1A" if lines[0].lower().startswith("un") else "V2A"
        return Recording(f"GeoNet {volume}", tuple(_geonet(lines, *part) for part in parts))


def _geonet(lines: list[str], first: int, stop: int) -> Channel:
    """16 lines of text, 40 integers, 60 reals, and acceleration, velocity and displacement."""
    text, at = lines[first : first + 16], first + 26
    whole, real = (
        list(map(int, block(lines, first + 16, first + 20, 8))),
        block(lines, at - 6, at, 8),
    )
    if (len(whole), len(real)) != (40, 60):
        raise damaged("its header is cut short", f"line {first + 1}")
    count = int(need(rf"number of points\s+{COUNT}", text, "the number of points")[1])
    raw = find(rf"in units of\s+{REAL}\s*(\S+)", text)
    unit = raw[2] if raw else need(r"acceleration:\s+peak\s+\S+\s+(\S+)", text, "the unit")[1]
    # Each series begins on a line of its own, with ten numbers to a line.
    samples = block(lines, at, min(at + (count + 9) // 10, stop), 8) * (float(raw[1]) if raw else 1)
    name = text[12].split()[1]
    channel = counted_channel(name, samples, count, float(real[25]), unit).pointing(name)
    if not whole[8]:
        return channel
    day = dt.date(whole[8], whole[9], whole[18]).timetuple().tm_yday
    # The time is that of the recorder's first sample, before which processing adds some.
    seconds = whole[39] / 1000 - whole[31] * float(real[25])
    return channel.starting(stamp(whole[8], day, whole[19], whole[38], seconds))


class Cwb(TextFormat):
    """The text records of Taiwan's Central Weather Administration."""

    sign = r"(?m)^#\s?DataSequence:\s*Time"

    def parse(self, lines: list[str]) -> Table:
        sequence = need(r"DataSequence:\s*Time(.*)", lines[:100], "its columns")[1]
        table = read_delimited("\n".join(lines))
        names = ["time", *re.findall(r"[A-Za-z]+", sequence)]
        if len(names) != len(table.columns) or "(-)" in sequence:
            raise damaged(f"its columns are not time and{sequence}, each positive")
        columns = (replace(c, heading=name) for c, name in zip(table.columns, names, strict=True))
        return replace(table, format="CWB", columns=tuple(columns))
